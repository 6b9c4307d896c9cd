"""`fit` and `fit_auto`: one emulator from one table of runs."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.data.arguments import read_runs
from gpjax_fit.data.declared import Input
from gpjax_fit.data.options import Options
from gpjax_fit.data.runs import Runs
from gpjax_fit.emulator import Emulator, fitted
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.kinds import recipe_for
from gpjax_fit.kinds.low.arguments import read_costly_design, require_options, with_low
from gpjax_fit.model.families import Correlation, Gaussian


def _require_the_papers_method(runs: Runs, options: Options) -> None:
    beyond = {
        'search="fast"': options.search != "full",
        'optimizer="lbfgs"': options.optimizer != "newton",
        f'trend="{options.trend}"': options.trend != "constant",
        'nugget="mle"': options.nugget != "lower_bound",
        "noise" if runs.noise_shape is None else "noise_shape": runs.noise is not None,
        'transform="boxcox"': options.transform == "boxcox",
        "neighbors": options.neighbors is not None,
        "a categorical input": any(runs.design.inputs.columns.counts),
    }
    if any(beyond.values()):
        asked = ", ".join(name for name, used in beyond.items() if used)
        raise ValueError(f'backend="numpy" is the paper\'s method alone. For {asked}, use backend="jax".')


def _cheap_fit(low: Any, rules: Options) -> Fit:
    require_options(rules)
    if not isinstance(low, Emulator):
        raise ValueError(
            f"low must be one Emulator of the cheaper simulator, not {type(low).__name__}. Make "
            "it with fit_auto, or take one output of a set with gps[j]."
        )
    low._require_runs()
    return low._fit


def fit_one(
    X: Any,
    y: Any,
    noise: Any,
    noise_shape: Any,
    bounds: Any,
    inputs: Any,
    trace: bool = False,
    low: Any = None,
    **given: Any,
) -> Emulator:
    """Fit one emulator, for `fit` and `fit_auto`. `given` has their options, and perhaps `auto`."""
    noise, noise_name = checks.noise_argument(noise, noise_shape)
    rules = Options.for_reading(given)
    if low is None:
        runs, output = read_runs(X, y, noise, inputs, bounds, rules, noise_name)
    else:
        read = partial(read_costly_design, cheap := _cheap_fit(low, rules))
        runs, output = read_runs(X, y, noise, inputs, bounds, rules, noise_name, read)
        runs = with_low(runs, cheap, rules)
    options = Options.of_user(runs.X.shape[1], **given)
    if options.backend == "numpy":
        _require_the_papers_method(runs, options)
    emulator = fitted(FitRequest(runs, recipe_for(options, low is not None)), output)
    if trace:
        print(emulator.report)
    return emulator


def fit(
    X: ArrayLike,
    y: ArrayLike,
    *,
    corr: Correlation = Gaussian(),
    nug_thres: float = 20,
    control: tuple[int, int, int] | None = None,
    maxit: int = 100,
    trace: bool = False,
    optim_start: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    search: str = "full",
    trend: str = "constant",
    nugget: str = "lower_bound",
    noise: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    missing: str = "raise",
    seed: int = 0,
    backend: str = "jax",
    inputs: Mapping[str, Input] | None = None,
    transform: str | None = None,
    neighbors: int | str | None = None,
    optimizer: str = "newton",
    noise_shape: ArrayLike | None = None,
) -> Emulator:
    """Fit a Gaussian-process emulator by the GPfit paper's method.

    Args:
        X: The runs, (n, d), or (n,) for one input. A frame's column names are kept.
        y: Their outputs, (n,) or (n, 1).
        corr: `Gaussian()`, `PowerExponential(power)` or `Matern(nu)`.
        nug_thres: The nugget keeps R's condition number at or below exp(nug_thres).
        control: The full search's candidates, those kept, and clusters; (200d, 80d, 2d) by default.
        maxit: The most iterations of one descent.
        trace: Print each start's result.
        optim_start: Further starts for beta, (k, d).
        beta: log10 θ on the unit cube, (d,). If given, it is not searched.
        search: "full" for the paper's five steps, or "fast".
        trend: "constant", "linear" or "quadratic".
        nugget: "lower_bound", or "mle" to estimate one at or above that bound.
        noise: Known noise variance in y's units: one number, or one per run.
        bounds: Each input's low and high, (d, 2), which are mapped to the unit cube.
        missing: "raise", or "drop" to leave out the runs whose y is NaN.
        seed: Fixes the search's candidates.
        backend: "jax", or "numpy" for the reference implementation.
        inputs: Instead of `bounds`: each column's name, with its `Real`, `Integer` or `Categorical`.
        transform: "log" or "boxcox", to model a positive output on that scale. Results keep y's units.
        neighbors: For a large design: how many near runs stand in for all of them, or "auto".
        optimizer: "newton", a damped Newton step on the average information, or "lbfgs" for optax's L-BFGS.
        noise_shape: Instead of `noise`: each run's noise variance up to a factor, which is estimated.
    """
    return fit_one(**locals())


def fit_auto(
    X: ArrayLike,
    y: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    missing: str = "raise",
    seed: int = 0,
    inputs: Mapping[str, Input] | None = None,
    transform: str | None = None,
    neighbors: int | str | None = None,
    noise_shape: ArrayLike | None = None,
    low: Emulator | None = None,
) -> Emulator:
    """The most accurate emulator that we can make: an average of the models that suit the data.

    It tries correlation families, trends, noise, a transform of the output, warps of the inputs and an
    additive term. `report.selection` shows what was compared. The arguments are `fit`'s, but without
    `transform` or `neighbors` it decides on those itself.

    `low` is an emulator of a cheaper simulator with the same inputs, which may have a `low` of its own. A
    few runs of the costly simulator then suffice, anywhere in the cheap emulator's region.
    """
    return fit_one(**locals(), auto=True)
