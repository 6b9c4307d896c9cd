"""What the warnings look at: fits of one design with like options, as arrays with a row for each."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpjax_fit.data.outputs import Outputs
from gpjax_fit.data.runs import Design
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import OK, Fit
from gpjax_fit.wording import listed


class Finding(NamedTuple):
    """One kind of trouble. It is a warning where it is `serious` too, and otherwise a note."""

    flags: Any  # (m,): the fits that have it
    text: Callable[[int], str]  # called only for those whose words will be read
    serious: Any = True


def inputs_named(design: Design, flags: np.ndarray) -> str:
    """ "input 'speed'" or "columns 0, 2 (counting from 0)"."""
    names, found = design.inputs.columns.names, np.flatnonzero(flags).tolist()
    if names:
        return f"input{'s' * (len(found) > 1)} {listed(repr(names[k]) for k in found)}"
    return f"column{'s' * (len(found) > 1)} {listed(found)} (counting from 0)"


def counting(fit: Fit) -> str:
    return "counting the runs used from 0" if fit.runs.dropped else "counting from 0"


def inverse_lengths(fit: Fit) -> np.ndarray:
    """Each input's inverse correlation length, the largest that any term of any member gives it."""
    if fit.status != OK:
        return np.ones(fit.runs.X.shape[1])
    found = []
    for member in fit.members:
        power, named = getattr(member.options.corr, "power", 1), member.named(fit.runs)
        found.append(10 ** (member.beta / power))
        if member.options.additive:
            weight = 10 ** named["additive_weight"]
            found.append(10 ** (named["additive_beta"] / power) * np.sqrt(weight / (1 + weight.sum())))
    return np.max(found, axis=0)


class Evidence:
    """The leading members of `fits`, whose `left_out` must be there for all or for none.

    Each array is worked out when a check first asks, and most checks stop at their first, cheap test.
    """

    def __init__(self, fits: Sequence[Fit], unit: UnitDesign) -> None:
        self.fits, self.unit, self.design = fits, unit, fits[0].runs.design
        self.members = [fit.members[0] for fit in fits]
        self.options = self.members[0].options
        self.searched = self.options.beta is None
        self.y = np.array([fit.runs.y for fit in fits])
        # The leave-one-out errors' squares and variances, and their 1 - Q² on the model's scale. A fit by
        # neighbours has no such errors: no run is singled out, and the fit is not taken to be close.
        self.exact = self.options.neighbors is None and self.members[0].left_out is not None
        self.squares, self.variances = np.zeros((2, len(fits), 1))
        self.unexplained: np.ndarray = self.squares[:, 0] + 1
        if self.exact:
            left_out = np.array([member.left_out for member in self.members])
            self.squares, self.variances = left_out[:, 0] ** 2, left_out[:, 1]
            self.unexplained = self.squares.sum(axis=1) * (self.after_trend / self.squares.shape[1])

    @property
    def everyone(self) -> np.ndarray:
        return np.ones(len(self.fits), bool)

    def each(self, name: str) -> np.ndarray:
        return np.array([getattr(member, name) for member in self.members])

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.unit, self.y, None, self.options)

    @cached_property
    def after_trend(self) -> Any:
        """The share of each output's variance that its least-squares trend leaves."""
        return 1.0 if self.unit.rank == 1 else 1 / (1 + np.sum(self.outputs.offset[:, 1:] ** 2, axis=1))

    @cached_property
    def ordered(self) -> np.ndarray:
        return np.sort(self.y, axis=1)
