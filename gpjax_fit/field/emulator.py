"""`fit_field`, and the `Field` that it returns."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpjax_fit import checks, traced
from gpjax_fit.batch.emulators import Emulators
from gpjax_fit.checking.sensitivity import sample_count
from gpjax_fit.checks import Names
from gpjax_fit.data.arguments import read_design
from gpjax_fit.data.declared import Input
from gpjax_fit.data.options import CHOICES, Options
from gpjax_fit.data.runs import Design
from gpjax_fit.emulator import MAX_JOINT_POINTS, read_only
from gpjax_fit.engine.results import Prediction
from gpjax_fit.engine.updating import REFITS
from gpjax_fit.field import findings, saving, sensitivity, validation
from gpjax_fit.field.cells import FieldRuns, read_outputs
from gpjax_fit.field.fitting import FieldSteps, fitting, solved
from gpjax_fit.field.low import cheap_field, require_same_cells
from gpjax_fit.field.model import FieldModel, JointPredictor
from gpjax_fit.field.pictures import plot_field
from gpjax_fit.field.sensitivity import FieldSensitivity
from gpjax_fit.field.validation import FieldScores
from gpjax_fit.field.verdict import FieldAssessment, FieldVerdict
from gpjax_fit.io import container
from gpjax_fit.kinds.low.arguments import read_costly_design
from gpjax_fit.verdict.result import Verdict
from gpjax_fit.verdict.scoring import both_given
from gpjax_fit.wording import words

SUGGESTING_FITS = 4  # `suggest` goes by this many fits: those that cause the most error


class Field:
    """An emulator of a curve or a map. It is immutable; `fit_field` and `load` make one."""

    _model: FieldModel

    def __init__(self, _model: FieldModel) -> None:
        vars(self).update(_model=_model)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Field is immutable, so {name} cannot be set. Use update or fit_field.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (saving.to_arrays(self._model),)

    @property
    def _design(self) -> Design:
        return self._model.runs.design

    @property
    def _blank(self) -> np.ndarray:
        return self._model.runs.blank

    def _label(self, cell: int) -> str:
        return self._model.runs.grid.label(cell)

    @cached_property
    def _emulators(self) -> Emulators:
        """The fits of the scores that cause the most error, as a set."""
        model = self._model
        causes = model.error_shares * model.left_out.variances.mean(axis=0)
        return Emulators([model.fits[k] for k in np.argsort(-causes, kind="stable")[:SUGGESTING_FITS]])

    def _joint(self, cells: np.ndarray) -> JointPredictor:
        return JointPredictor(self._model, cells)

    def _points(self, Xnew: ArrayLike | None, name: str = "Xnew") -> np.ndarray:
        return self._design.X if Xnew is None else self._design.inputs.columns.read(name, Xnew)

    @property
    def X(self) -> np.ndarray:
        """The runs used, (n, d)."""
        return read_only(self._design.inputs.columns.rows(self._design.X))

    @property
    def Y(self) -> np.ndarray:
        """Their outputs, (n, *shape)."""
        return read_only(self._model.runs.Y.reshape(-1, *self.shape))

    @property
    def failed(self) -> np.ndarray:
        """The runs that were dropped because their outputs were NaN, (k, d)."""
        return read_only(self._design.inputs.columns.rows(self._design.failed))

    @property
    def bounds(self) -> np.ndarray:
        """(d, 2): the box that is mapped to the unit cube."""
        return read_only(self._design.inputs.bounds)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one run's outputs."""
        return self._model.runs.grid.shape

    @property
    def input_names(self) -> Names:
        return self._design.inputs.columns.names

    @property
    def output_names(self) -> Names:
        """The cells' names, if Y was a frame."""
        return self._model.runs.grid.names

    @property
    def components(self) -> int:
        """How many components were kept."""
        return self._model.components

    def summary(self, digits: int = 4) -> str:
        """The fit's facts as text, with this many significant digits."""
        return findings.summary(self._model, checks.whole("digits", digits, 1, 17))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        n, d = self._design.X.shape
        return f"<Field n={n} d={d} shape={self.shape} components={self.components}>"

    def predict(self, Xnew: ArrayLike | None = None, *, include_noise: bool = False) -> Prediction:
        """The mean and the MSE of every cell at Xnew, by default at the runs: each (N, *shape).

        The MSE holds what the components miss. `include_noise` adds their own estimated noise.
        """
        return self._model.predict(self._points(Xnew), checks.flag("include_noise", include_noise))

    def sample(self, Xnew: ArrayLike, size: int = 1, seed: int = 0) -> np.ndarray:
        """Draws of whole fields, jointly over the cells and the points: (size, N, *shape)."""
        size, seed = checks.whole("size", size, 0), checks.whole("seed", seed, 0)
        if len(X := self._points(Xnew)) > MAX_JOINT_POINTS:
            raise ValueError(
                f"Xnew has {len(X):,} points, and sample takes {MAX_JOINT_POINTS:,}. Pass fewer."
            )
        return self._model.sample(X, size, seed)

    def loo(self) -> FieldScores:
        """Each run predicted without it, in closed form: the basis is refitted, but not the parameters."""
        return validation.leave_one_out(self._model)

    def cross_validate(self, folds: int = 5, seed: int = 0) -> FieldScores:
        """As `loo`, but each fold of the runs is predicted by a field that is fitted afresh to the others."""
        return validation.cross_validate(self._model, folds, seed)

    def verdict(self, Xtest: ArrayLike | None = None, ytest: ArrayLike | None = None) -> Verdict:
        """How good the field is and where it is poor, judged on these test runs or else on its own."""
        test = None
        if both_given(Xtest, ytest):
            X = self._points(Xtest, "Xtest")
            test = X, self._model.runs.grid.read("ytest", ytest, len(X))
        return FieldVerdict(FieldAssessment(self._model, test))

    def sensitivity(
        self, *, samples: int = 8192, bounds: ArrayLike | None = None, seed: int = 0
    ) -> FieldSensitivity:
        """Sobol indices of the mean, for the whole field and for each cell. `samples` is a power of two."""
        return sensitivity.sensitivity(
            self._model, bounds, sample_count(samples), checks.whole("seed", seed, 0)
        )

    def as_jax(self) -> Callable[[Any], tuple[Any, Any]]:
        """A function f(Xnew) -> (mean, mse) to use inside `jit`, `vmap` and `grad`."""
        return traced.points_function(self._model.traced(), self._design.inputs.columns)

    def update(
        self,
        Xnew: ArrayLike,
        Ynew: ArrayLike,
        refit: str = "warm",
        *,
        missing: str | None = None,
        progress: bool | None = None,
    ) -> "Field":
        """A new field with these runs added, and the same options and bounds.

        The basis and the error bars are always found again. `refit` is "warm" to search from the optima
        already found, "full" to start afresh, or "none" to keep the correlations.
        """
        model, options, X = self._model, self._model.fits[0].options, self._points(Xnew)
        checks.one_of("refit", refit, REFITS)
        missing = (
            options.missing if missing is None else checks.one_of("missing", missing, CHOICES["missing"])
        )
        runs = model.runs.followed_by(X, model.runs.grid.read("Ynew", Ynew, len(X)), missing, refit != "full")
        return finished(
            fitting(runs, options, model.asked, None if refit == "full" else model, refit), progress
        )

    def suggest(
        self,
        count: int = 1,
        criterion: str = "imse",
        *,
        candidates: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
        seed: int = 0,
        constraint: Callable[[np.ndarray], ArrayLike] | None = None,
        pending: ArrayLike | None = None,
    ) -> np.ndarray:
        """The next runs, (count, d), that help the whole field most, as `Emulator.suggest` finds them.

        `criterion` is "imse" or "mse".
        """
        if criterion in ("ei", "contour"):
            raise ValueError(
                f"{words().option('criterion', criterion)} is for one output, and a field has many. Use "
                f"{words().option('criterion', 'imse')}, or fit the one quantity that you care about with "
                f"{words().function('fit_auto')}."
            )
        return self._emulators.suggest(
            count,
            checks.one_of("criterion", criterion, ("imse", "mse")),
            candidates=candidates,
            bounds=bounds,
            seed=seed,
            constraint=constraint,
            pending=pending,
        )

    def plot(self, at: Any = None, *, index: Any = None, ax: Any = None) -> Any:
        """Draw the prediction `at` a point: a curve with its band over the runs, or a map beside its error.

        `at` may be a dict of some inputs; the rest are in mid-range. `index` picks one curve or map out of a
        field with more dimensions. Returns matplotlib's axes.
        """
        return plot_field(self._model, at, index, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly this path, atomically. `load` reads it."""
        container.write_checked(path, saving.to_arrays(self._model), saving.from_arrays)


def _unpickle(arrays: dict[str, np.ndarray]) -> Field:
    """Rebuild a pickled field. Pickles name this function, so it must keep its name and module."""
    return Field(saving.from_arrays(arrays))


def finished(steps: FieldSteps[FieldModel], progress: bool | None) -> Field:
    """Run a fit, and give its warnings."""
    model = findings.checked(solved([steps], progress)[0])
    for message in findings.warnings(model):
        checks.warn(message)
    return Field(model)


def fit_field(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    components: int | None = None,
    bounds: ArrayLike | None = None,
    missing: str = "raise",
    seed: int = 0,
    inputs: Mapping[str, Input] | None = None,
    progress: bool | None = None,
    low: Field | None = None,
) -> Field:
    """Fit one emulator to a curve or a map of outputs, through a few principal components.

    Args:
        X: The runs, (n, d), or (n,) for one input. A frame's column names are kept.
        Y: Their outputs, (n, m) or (n, *shape). A frame's names and an xarray's coordinates are kept. A cell
            that is NaN in every run stays NaN.
        components: How many to keep, or all that the runs have if those are fewer. By default it is the
            number that best predicts runs left out.
        missing: "raise", or "drop" to leave out the runs that are NaN throughout.
        progress: Show a bar. By default long work shows one on a terminal or in a notebook.
        low: The field of a cheaper simulator with the same inputs and cells. Three costly runs may then do.

    The other arguments are `fit_auto`'s.
    """
    asked = None if components is None else checks.whole("components", components, 1)
    if not isinstance(low, Field | None):
        raise ValueError(
            f"low must be a Field of the cheaper simulator, not {type(low).__name__}. Use fit_field."
        )
    read = read_design if low is None else partial(read_costly_design, low._model.fits[0])
    design, _, mapped = read(X, inputs, bounds, True)
    options = Options.of_user(design.shape[1], missing=missing, seed=seed, auto=True)
    if low is None:
        runs = FieldRuns.of(design, *read_outputs(Y, len(design)), options.missing, mapped)
    else:
        grid = low._model.runs.grid
        runs = FieldRuns.of(design, grid.read("Y", Y, len(design)), grid, options.missing, mapped)
        require_same_cells(runs, low._model)
        runs = runs._replace(low=cheap_field(low._model, progress))
    return finished(fitting(runs, options, asked), progress)
