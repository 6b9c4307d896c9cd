"""One fitted emulator."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpjax_fit import checks, traced
from gpjax_fit.checking import diagnosis, progress, report, scores, sensitivity, summary
from gpjax_fit.checking.scores import LeaveOneOut
from gpjax_fit.checking.sensitivity import Sensitivity
from gpjax_fit.checks import Names
from gpjax_fit.data.columns import Columns
from gpjax_fit.engine import thinning
from gpjax_fit.engine.driver import solve
from gpjax_fit.engine.estimates import NO_DATA, OK
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.protocol import FittedModel
from gpjax_fit.engine.results import Gradient, Prediction
from gpjax_fit.engine.updating import refit_requests
from gpjax_fit.io import saving
from gpjax_fit.model.families import Correlation
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.result import Verdict
from gpjax_fit.verdict.scoring import HeldOutRuns, assess, both_given

MAX_JOINT_POINTS = 20_000  # their covariance is then 3.2 GB


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view, since unpickling can make the array itself writable."""
    view = array.view()
    view.flags.writeable = False
    return view


class Emulator:
    """A Gaussian-process emulator of one output. It is immutable; `fit`, `fit_auto` and `load` make one."""

    _fit: Fit
    output_name: str | None

    def __init__(self, _fit: Fit, _output: str | None = None) -> None:
        vars(self).update(_fit=_fit, output_name=_output)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            f"An Emulator is immutable, so {name} cannot be set. Use update or fit for a new one."
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle through the file format, so that a pickle survives changes to the internal classes.
        return _unpickle, (saving.to_arrays(self._saved()),)

    @cached_property
    def _columns(self) -> Columns:
        return self._fit.runs.design.inputs.columns

    @property
    def input_names(self) -> Names:
        """The inputs' names, from `inputs` or from a frame's columns."""
        return self._columns.names

    @property
    def X(self) -> np.ndarray:
        """The runs used, (n, d)."""
        return read_only(self._columns.rows(self._fit.runs.X))

    @property
    def failed(self) -> np.ndarray:
        """The runs that were dropped because their output was NaN, (k, d)."""
        return read_only(self._columns.rows(self._fit.runs.design.failed))

    @property
    def y(self) -> np.ndarray:
        return read_only(self._fit.runs.y)

    @property
    def bounds(self) -> np.ndarray:
        """(d, 2): the box that is mapped to the unit cube."""
        return read_only(self._fit.runs.design.inputs.bounds)

    @property
    def noise(self) -> np.ndarray | None:
        """Each run's noise variance, if `noise` was given, or `noise_shape` times its estimated factor."""
        noise = self._fit.runs.noise
        return None if noise is None else read_only(noise)

    @property
    def beta(self) -> np.ndarray:
        """log10 θ on the unit cube, (d,)."""
        return read_only(self._fit.leader.beta)

    @property
    def mu(self) -> Any:
        """The mean; with a trend, the coefficients of 1, each x_k, then each x_j x_k for j ≤ k."""
        mu = self._fit.leader.mu
        return np.float64(mu[0]) if self.trend == "constant" else read_only(mu)

    @property
    def sigma2(self) -> float:
        return np.float64(self._fit.leader.sigma * self._fit.leader.sigma)

    @property
    def delta(self) -> float:
        """The nugget, as a share of `sigma2`."""
        return np.float64(self._fit.leader.delta)

    @property
    def deviance(self) -> float:
        return np.float64(self._fit.leader.deviance)

    @property
    def corr(self) -> Correlation:
        return self._fit.leader.settings.corr

    @property
    def nug_thres(self) -> float:
        return self._fit.leader.settings.nug_thres

    @property
    def trend(self) -> str:
        return self._fit.leader.settings.trend

    @property
    def nugget(self) -> str:
        return self._fit.leader.settings.nugget

    @property
    def transform(self) -> str | None:
        return self._fit.leader.settings.transform

    @property
    def status(self) -> str:
        """One of "ok", "constant" (the trend explains y) and, in a set, "no_data" (it cannot predict)."""
        return self._fit.status

    @cached_property
    def report(self) -> report.Report:
        """Each start of the search, notes on the fit, and what `fit_auto` compared."""
        return report.Report.of(self._fit)

    def summary(self, digits: int = 4) -> str:
        """The fit's facts as text, with this many significant digits."""
        return summary.summary(self._fit, self.output_name, checks.whole("digits", digits, 1, 17))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        n, d = self._fit.runs.X.shape
        return f"<Emulator n={n} d={d} corr={self.corr!r} deviance={self.deviance:.6g}>"

    @cached_property
    def _predictor(self) -> Predictor:
        self._require_runs()
        return Predictor(self._fit)

    def _jax_predictor(self, method: str) -> Predictor:
        self._require_jax(method)
        return self._predictor

    def _require_runs(self) -> None:
        if self.status == NO_DATA:
            raise ValueError(diagnosis.too_few_runs(self._fit))

    def _require_jax(self, method: str) -> None:
        if self._fit.options.backend != "jax":
            raise ValueError(f'backend="numpy" only fits and predicts. For {method}, fit with backend="jax".')

    def _points(self, Xnew: ArrayLike | None, name: str = "Xnew") -> np.ndarray:
        return self._fit.runs.X if Xnew is None else self._columns.read(name, Xnew)

    def _joint_points(self, Xnew: ArrayLike | None) -> np.ndarray:
        X = self._points(Xnew)
        if len(X) > MAX_JOINT_POINTS:
            raise ValueError(
                f"Xnew has {len(X):,} points, and a covariance is limited to {MAX_JOINT_POINTS:,}. "
                "Pass fewer, or use predict for each point's own variance."
            )
        return X

    def predict(
        self, Xnew: ArrayLike | None = None, iterations: int = 1, *, include_noise: bool = False
    ) -> Prediction:
        """The mean and the paper's MSE at Xnew, by default at the runs.

        More `iterations` undo the nugget's smoothing. The MSE is that of the noise-free output;
        `include_noise` adds the known or estimated noise of one new observation.
        """
        iterations = checks.whole("iterations", iterations, 1, 10**6)
        return self._predictor.predict(self._points(Xnew), iterations, include_noise)

    def gradient(self, Xnew: ArrayLike | None = None) -> Gradient:
        """The derivatives of the mean and the MSE with respect to the inputs."""
        return self._jax_predictor("gradient").gradient(self._points(Xnew))

    def covariance(self, Xnew: ArrayLike | None = None) -> np.ndarray:
        """The covariance of the prediction errors, (N, N), without noise. Its diagonal is the MSE."""
        return self._jax_predictor("covariance").covariance(self._joint_points(Xnew))

    def sample(self, Xnew: ArrayLike, size: int = 1, seed: int = 0) -> np.ndarray:
        """Joint draws of the noise-free output, (size, N)."""
        size, seed = checks.whole("size", size, 0), checks.whole("seed", seed, 0)
        return self._jax_predictor("sample").sample(self._joint_points(Xnew), size, seed)

    def loo(self) -> LeaveOneOut:
        """Leave-one-out predictions and scores, in closed form."""
        return scores.leave_one_out(self._jax_predictor("loo"), self.output_name)

    def cross_validate(self, folds: int = 5, seed: int = 0) -> LeaveOneOut:
        """As `loo`, but each fold of the runs is predicted by a model that is fitted afresh to the others."""
        self._require_jax("cross_validate")
        self._require_runs()
        return scores.cross_validate(self._fit, self.output_name, folds, seed)

    def verdict(self, Xtest: ArrayLike | None = None, ytest: ArrayLike | None = None) -> Verdict:
        """How good the emulator is, judged on these test runs or else on its own runs, each left out."""
        test = None
        if both_given(Xtest, ytest):
            X = self._columns.read("Xtest", Xtest)
            test = HeldOutRuns({self._columns: X}, checks.outputs("ytest", ytest, len(X))[None])
        return Verdict(assess(ModelView([self._fit], self._saved().output_names, many=False), test))

    def sensitivity(
        self, *, samples: int = 8192, bounds: ArrayLike | None = None, seed: int = 0
    ) -> Sensitivity:
        """Sobol indices of the mean, from samples · (d + 2) predictions. `samples` is a power of two."""
        samples, predictor = sensitivity.sample_count(samples), self._jax_predictor("sensitivity")
        return sensitivity.sensitivity(predictor, bounds, samples, checks.whole("seed", seed, 0))

    def as_jax(self) -> Callable[[Any], tuple[Any, Any]]:
        """A function f(Xnew) -> (mean, mse) to use inside `jit`, `vmap` and `grad`."""
        return traced.predictor_function(self._jax_predictor("as_jax"))

    def update(
        self,
        Xnew: ArrayLike,
        ynew: ArrayLike,
        refit: str = "warm",
        *,
        noise: ArrayLike | None = None,
        missing: str | None = None,
        noise_shape: ArrayLike | None = None,
    ) -> "Emulator":
        """A new emulator with these runs added, and the same options and bounds.

        `refit` is "warm" to search from the optima already found, "full" to search afresh, or "none"
        to keep beta; only "none" keeps one that was given to the fit. `noise` is the new runs' known
        variance, `noise_shape` is that up to the fit's factor, and `missing` defaults to the fit's.
        """
        self._require_jax("update")
        X = self._columns.read("Xnew", Xnew)
        y = checks.outputs("ynew", ynew, len(X))[None]
        noise, noise_name = checks.noise_argument(noise, noise_shape)
        variances = None if noise is None else checks.variances(noise, len(X), noise_name)[None]
        (request,) = refit_requests(
            lambda _: "ynew", [self._fit], X, y, variances, noise_name, refit, missing
        )
        request = request.resolved()
        if (model := self._extended(request)) is not None:
            grown = Emulator(Fit(model.attached(request.runs), request.recipe), self.output_name)
            vars(grown)["_predictor"] = Predictor(grown._fit, model)  # it keeps the extended factorisation
            return grown
        return fitted(request, self.output_name)

    def _extended(self, request: FitRequest) -> FittedModel | None:
        """Add the runs without a search, if the model can and there is no warning to give again."""
        warned = any(finding.serious for finding in self._fit.findings or ())
        if request.refit != "none" or request.recipe != self._fit.recipe or self.status != OK or warned:
            return None
        return None if thinning.concerns(request) else self._predictor.model.extended(request)

    def suggest(
        self,
        count: int = 1,
        criterion: str = "ei",
        *,
        maximize: bool = False,
        level: float | None = None,
        candidates: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
        seed: int = 0,
        constraint: Callable[[np.ndarray], ArrayLike] | None = None,
        pending: ArrayLike | None = None,
    ) -> np.ndarray:
        """The next runs, (count, d): all distinct, and none already run, failed or `pending`.

        `criterion` is "ei" (expected improvement on the lowest output, or with `maximize` the highest), "mse"
        (largest MSE), "imse" (least integrated MSE) or "contour" (where the output crosses `level`). They
        come from within `bounds`, by default the fit's region, or from `candidates`. `constraint` is given
        rows, and returns True for each one that is allowed.
        """
        from gpjax_fit.design.arguments import read_aim
        from gpjax_fit.design.suggest import suggest  # it loads much of SciPy

        predictor, aim = self._jax_predictor("suggest"), read_aim(criterion, maximize, level)
        return suggest([predictor], aim, count, candidates, bounds, constraint, pending, seed)

    def plot(
        self,
        kind: str | None = None,
        *,
        response: str = "mean",
        range: Any = None,
        resolution: int = 50,
        inputs: Any = None,
        at: ArrayLike | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw the emulator and return matplotlib's axes.

        One input gives the mean, ±2s and the runs. Two give a "level", "contour" or "surface" plot of
        the `response`: "mean", "std" or "mse". More give "slices" through `at`, or a map over two `inputs`.
        """
        from gpjax_fit.plot import plot_emulator

        return plot_emulator(
            self._predictor,
            self.output_name,
            kind,
            response=response,
            range=range,
            resolution=resolution,
            inputs=inputs,
            at=at,
            ax=ax,
            **style,
        )

    def _saved(self) -> saving.Saved:
        outputs = None if self.output_name is None else (self.output_name,)
        return saving.Saved(False, (self._fit,), outputs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly this path, atomically. `load` reads it."""
        saving.save(path, self._saved())


def from_saved(saved: saving.Saved) -> Emulator:
    return Emulator(saved.fits[0], saved.output_names[0] if saved.output_names else None)


def _unpickle(arrays: dict[str, np.ndarray]) -> Emulator:
    """Pickles name this function: it keeps its name and module."""
    return from_saved(saving.from_arrays(arrays))


def fitted(request: FitRequest, output: str | None) -> Emulator:
    """Fit one request, and give its warnings."""
    with progress.shown(request):
        (fit,) = diagnosis.checked(solve([request]))
    emulator = Emulator(fit, output)
    emulator._require_runs()
    for message in diagnosis.warnings(fit):
        checks.warn(message)
    return emulator
