"""`fit`: one emulator from one table of runs."""

from typing import Any

from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.checks import Names
from gpjax_fit.data.options import Options
from gpjax_fit.data.records import Assembler, Data, Record
from gpjax_fit.emulator import Emulator, finished
from gpjax_fit.engine.solving import Order, solve, solve_by_reference
from gpjax_fit.model.families import Correlation, Gaussian


def read_runs(X: Any, y: Any, noise: Any, bounds: Any, missing: str) -> tuple[Data, Names, str | None]:
    """One output's checked runs, with the names of the inputs and of the output."""
    design = checks.design(X)
    n, d = design.shape
    data = Assembler(missing).data(
        "y",
        design,
        checks.outputs("y", y, n).copy(),
        None if noise is None else checks.variances(noise, n),
        None if bounds is None else checks.box(bounds, d),
    )
    output = checks.column_names(y)
    return data, checks.distinct("X", checks.column_names(X)), output[0] if output else None


def _require_reference_covers(order: Order) -> None:
    options = order.options
    beyond = {
        'search="fast"': options.search != "full",
        f'trend="{options.trend}"': options.trend != "constant",
        'nugget="mle"': options.nugget != "lower_bound",
        "noise": order.data.noise is not None,
    }
    if any(beyond.values()):
        asked = ", ".join(name for name, used in beyond.items() if used)
        raise ValueError(f'backend="numpy" is the paper\'s method alone. For {asked}, use backend="jax".')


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
) -> Emulator:
    """Fit a Gaussian-process emulator by the GPfit paper's method.

    Args:
        X: The runs, (n, d), or (n,) for one input. A frame's column names are kept.
        y: Their outputs, (n,) or (n, 1).
        corr: `Gaussian()`, `PowerExponential(power)` or `Matern(nu)`.
        nug_thres: The nugget keeps R's condition number at or below exp(nug_thres).
        control: The full search's candidates, those kept, and clusters; (200d, 80d, 2d) by default.
        maxit: The most iterations of one L-BFGS run.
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
    """
    data, inputs, output = read_runs(X, y, noise, bounds, missing)
    options = Options.checked(
        data.X.shape[1],
        corr=corr,
        nug_thres=nug_thres,
        control=control,
        maxit=maxit,
        optim_start=optim_start,
        beta=beta,
        search=search,
        trend=trend,
        nugget=nugget,
        missing=missing,
        seed=seed,
        backend=backend,
    )
    order = Order(data, options)
    if options.backend == "numpy":
        _require_reference_covers(order)
    solution = solve_by_reference(order) if options.backend == "numpy" else solve([order])[0]
    emulator = finished(Record(data, options, solution), inputs, output)
    if trace:
        print(emulator.report)
    return emulator
