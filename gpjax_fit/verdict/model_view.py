"""A common view of an `Emulator` or an `Emulators`, as a list of named fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpjax_fit.checks import Names, input_labels
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.runs import Design
from gpjax_fit.execution.padding import pad

if TYPE_CHECKING:  # The command line reads its tables before it loads JAX.
    from gpjax_fit.engine.fits import Fit


class ModelView:
    """The fits, with a name for each target (an output) and for each input. `many` marks a set."""

    def __init__(self, fits: Sequence["Fit"], targets: Names, many: bool) -> None:
        self.fits, self.many = list(fits), many
        self.targets = list(targets or ([f"y{j + 1}" for j in range(len(fits))] if many else ["y"]))
        self.inputs = list(input_labels(self.columns.names, self.columns.d))

    @property
    def designs(self) -> list[Design]:
        """The targets' designs, each once."""
        return list(dict.fromkeys(fit.runs.design for fit in self.fits))

    @property
    def columns(self) -> Columns:
        """What kind each input is. A set may hold designs with fewer inputs, so the widest counts."""
        return max((design.inputs.columns for design in self.designs), key=lambda columns: columns.d)

    @property
    def share_inputs(self) -> bool:
        """Whether one row of inputs can be given to every target."""
        return len({design.inputs.columns.d for design in self.designs}) == 1

    @property
    def region(self) -> np.ndarray:
        """(d, 2): each input's low and high, over all targets."""
        d = self.columns.d
        ends = np.array([[pad(end, d, fill=np.nan) for end in design.region.T] for design in self.designs])
        return np.column_stack([np.nanmin(ends[:, 0], axis=0), np.nanmax(ends[:, 1], axis=0)])
