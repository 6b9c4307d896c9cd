"""One view of a model, whether it holds one emulator or many, with names or without."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.checks import input_labels
from gpjax_fit.cli import console
from gpjax_fit.cli.columns import position
from gpjax_fit.data.columns import Columns
from gpjax_fit.data.runs import Design
from gpjax_fit.execution.padding import pad
from gpjax_fit.tables.names import listed, tidy


@dataclass(frozen=True)
class Model:
    fitted: Any  # an Emulator or Emulators

    @classmethod
    def load(cls, path: str) -> "Model":
        return cls(gf.load(path))

    @property
    def many(self) -> bool:
        return not isinstance(self.fitted, gf.Emulator)

    @property
    def inputs(self) -> list[str]:
        d = self.fitted.beta.shape[-1]
        return [tidy(name) for name in input_labels(self.fitted.input_names, d)]

    @property
    def targets(self) -> list[str]:
        if not self.many:
            return [tidy(self.fitted.output_name or "y")]
        return [
            tidy(name) for name in self.fitted.output_names or [f"y{j + 1}" for j in range(len(self.fitted))]
        ]

    @property
    def fits(self) -> list[Any]:
        return list(self.fitted._fits) if self.many else [self.fitted._fit]

    @property
    def designs(self) -> list[Design]:
        """Those of the targets, each once."""
        return list(dict.fromkeys(fit.runs.design for fit in self.fits))

    @property
    def columns(self) -> Columns:
        """What kind each input is."""
        return max((design.inputs.columns for design in self.designs), key=lambda columns: columns.d)

    @property
    def region(self) -> np.ndarray:
        """(d, 2): each input's low and high, over all targets."""
        d = self.columns.d  # a set made in Python may hold designs with fewer inputs
        ends = np.array([[pad(end, d, fill=np.nan) for end in design.region.T] for design in self.designs])
        return np.column_stack([np.nanmin(ends[:, 0], axis=0), np.nanmax(ends[:, 1], axis=0)])

    @property
    def names_invented(self) -> bool:
        """Whether it was fitted to plain arrays, or to a table without a header."""
        return all(re.fullmatch(r"column\d+", name) for name in self.fitted.input_names or ())

    def note_neighbors(self) -> None:
        """Say so if the emulators are not exact, which the user may not have asked for."""
        from gpjax_fit.engine.neighbors.sizes import described

        for sentence in {described(fit.leader.options) for fit in self.fits if fit.members} - {None}:
            console.note(console.with_flags(str(sentence)))

    def emulator(self, j: int) -> Any:
        return self.fitted[j] if self.many else self.fitted

    def only(self, target: str | None) -> "Model":
        """The model of the one target that --target names; it may be left out if there is no other."""
        if target is None and len(self.targets) > 1:
            raise ValueError(
                f"The model has several targets. Choose one with --target: {listed(self.targets)}."
            )
        return Model(self.emulator(0 if target is None else position(target, self.targets, "--target")))
