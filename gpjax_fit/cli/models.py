"""A fitted or saved model, as the commands use it."""

import math
import re
from typing import Any

import gpjax_fit as gf
from gpjax_fit.cli import console
from gpjax_fit.cli.columns import position
from gpjax_fit.tables.names import listed, tidy
from gpjax_fit.verdict.model_view import ModelView


class Model(ModelView):
    """An Emulator, Emulators or Field, `fitted`, with its names as a table's header would give them."""

    def __init__(self, fitted: Any, chosen_from_set: bool = False) -> None:
        self.is_field = isinstance(fitted, gf.Field)
        if self.is_field:  # Its fits are those of its components, and its targets are its cells.
            cells = fitted.output_names or tuple(f"y{j + 1}" for j in range(math.prod(fitted.shape)))
            super().__init__(fitted._model.fits, cells, many=False)
        elif isinstance(fitted, gf.Emulator):
            super().__init__([fitted._fit], (fitted.output_name or "y",), many=False)
        else:
            super().__init__(fitted._fits, fitted.output_names, many=True)
        self.fitted, self.chosen_from_set = fitted, chosen_from_set
        self.inputs, self.targets = list(map(tidy, self.inputs)), list(map(tidy, self.targets))

    @classmethod
    def load(cls, path: str) -> "Model":
        return cls(gf.load(path))

    @property
    def names_invented(self) -> bool:
        """Whether it was fitted to plain arrays, or to a table without a header."""
        return all(re.fullmatch(r"column\d+", name) for name in self.fitted.input_names or ())

    def note_neighbors(self) -> None:
        """Print a note if the emulators are approximate, which the user may not have asked for."""
        for sentence in {fit.model.approximation() for fit in self.fits} - {None}:
            console.note(str(sentence))

    def emulator(self, j: int) -> Any:
        return self.fitted[j] if self.many else self.fitted

    def only(self, target: str | None) -> "Model":
        """The model of the one target that --target names; it may be left out if there is no other."""
        if self.is_field:
            raise ValueError("The model is a field, whose targets go together. Leave out --target.")
        if target is None and len(self.targets) > 1:
            raise ValueError(
                f"The model has several targets. Choose one with --target: {listed(self.targets)}."
            )
        j = 0 if target is None else position(target, self.targets, "--target")
        chosen = Model(self.emulator(j), chosen_from_set=len(self.targets) > 1)
        chosen.targets = [self.targets[j]]
        return chosen
