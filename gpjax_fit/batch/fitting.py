"""`fit_many`: many emulators in one call."""

import os
from functools import cache
from typing import Any

from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.batch import reading
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.batch.emulators import Emulators, finished
from gpjax_fit.checks import Names
from gpjax_fit.data.options import Options
from gpjax_fit.data.records import NO_DATA, Assembler, Data
from gpjax_fit.engine.solving import Order
from gpjax_fit.model.families import Correlation, Gaussian


def _on_one_design(X: Any, Y: Any, noise: Any, bounds: Any, missing: str) -> tuple[list[Data], Names, Names]:
    design, assembler = checks.design(X), Assembler(missing)
    n, d = design.shape
    columns, names = reading.columns("Y", Y, n), checks.distinct("Y", checks.column_names(Y))
    box = None if bounds is None else checks.box(bounds, d)
    data = []
    for j, (y, own) in enumerate(
        zip(columns, reading.noise_by_column(noise, n, len(columns), names), strict=True)
    ):
        variances = None if own is None else checks.variances(own, n)
        name = f"Output {names[j] if names else j} of Y"
        data.append(assembler.data(name, design, y, variances, box, may_be_empty=True))
    return data, checks.distinct("X", checks.column_names(X)), names


def _on_a_design_each(
    X: Any, Y: Any, noise: Any, bounds: Any, missing: str
) -> tuple[list[Data], Names, Names]:
    reading.require_one_each("Y", Y, len(X))
    inputs, assembler, data = checks.distinct("X[0]", checks.column_names(X[0])), Assembler(missing), []
    for j, own in enumerate(reading.noise_by_design(noise, len(X))):
        design = checks.design(checks.by_name(f"X[{j}]", X[j], inputs), f"X[{j}]")
        n, d = design.shape
        if inputs and checks.column_names(X[j]) is not None and X[j].shape[1:] != X[0].shape[1:]:
            raise ValueError(
                f"X[{j}] has other columns than X[0]. Give them the same columns, or pass plain arrays."
            )
        y = checks.outputs(f"Y[{j}]", Y[j], n).copy()
        variances = None if own is None else checks.variances(own, n)
        box = None if bounds is None else checks.box(bounds, d)
        data.append(assembler.data(f"Y[{j}]", design, y, variances, box, may_be_empty=True))
    names = tuple(name for y in Y for name in checks.column_names(y) or ())
    same_width = len({one.X.shape[1] for one in data}) == 1
    return data, inputs if same_width else None, names if len(set(names)) == len(X) else None


def fit_many(
    X: Any,
    Y: Any,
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
    noise: Any = None,
    bounds: ArrayLike | None = None,
    missing: str = "raise",
    seed: int = 0,
    backend: str = "jax",
    devices: Any = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Emulators:
    """Fit an emulator to each output. Each is what `fit` would give with the same options.

    Args:
        X: One design (n, d), or a list of designs of any sizes.
        Y: Outputs (n, m), or a list with each design's output.
        beta: As in `fit` for all outputs, or (m, d) with a row for each.
        noise: A number; on one design also (n,), (1, m) or (n, m); for a list, an entry per design.
        devices: JAX devices to spread the work over.
        executor: A `concurrent.futures` executor or a Dask client to spread it over instead.
        checkpoint: A folder that keeps finished chunks, so that the same call resumes from them.
        progress: Show a bar. By default long work shows one on a terminal or in a notebook.

    The other arguments are `fit`'s.
    """
    if backend == "numpy":
        raise ValueError('backend="numpy" fits one emulator at a time. Loop over fit, or use backend="jax".')
    read = _on_a_design_each if reading.is_list_of_designs(X, Y) else _on_one_design
    data, inputs, outputs = read(X, Y, noise, bounds, missing)
    betas = None if beta is None else checks.numbers("beta", beta)
    own_betas = betas is not None and betas.ndim == 2 and len(betas) == len(data)

    @cache
    def options(d: int, j: int | None) -> Options:
        return Options.checked(
            d,
            corr=corr,
            nug_thres=nug_thres,
            control=control,
            maxit=maxit,
            optim_start=optim_start,
            beta=betas if betas is None or j is None else betas[j],
            search=search,
            trend=trend,
            nugget=nugget,
            missing=missing,
            seed=seed,
            backend=backend,
        )

    orders = [Order(one, options(one.X.shape[1], j if own_betas else None)) for j, one in enumerate(data)]
    emulators = finished(orders, solve_all(orders, devices, executor, checkpoint, progress), inputs, outputs)
    for j, status in enumerate(emulators.status if trace else ()):
        print(
            f"Output {outputs[j] if outputs else j}\n{status if status == NO_DATA else emulators[j].report}"
        )
    return emulators
