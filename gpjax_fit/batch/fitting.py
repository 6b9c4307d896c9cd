"""`fit_many`: many emulators in one call."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.batch import layouts
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.batch.emulators import Emulators, finished
from gpjax_fit.checking import related_outputs
from gpjax_fit.checks import Names
from gpjax_fit.data.arguments import read_design
from gpjax_fit.data.declared import Input
from gpjax_fit.data.options import Options
from gpjax_fit.data.outputs import require_transformable
from gpjax_fit.data.runs import Design, Runs, assemble
from gpjax_fit.engine.estimates import NO_DATA
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds import recipe_for
from gpjax_fit.kinds.low.arguments import read_costly_design, require_options, with_low
from gpjax_fit.model.families import Correlation, Gaussian
from gpjax_fit.wording import listed

Reader = Callable[..., Any]  # `read_design`, or one like it


def _on_one_design(
    X: Any, Y: Any, noise: Any, inputs: Any, bounds: Any, rules: Options, noise_name: str, read: Reader
) -> tuple[list[Runs], Names]:
    design, _, mapped = read(X, inputs, bounds, rules.may_approximate)
    rows, names = layouts.columns("Y", Y, len(design)), checks.distinct("Y", checks.column_names(Y))

    def name(j: int) -> str:
        return f"Output {names[j] if names else j} of Y"

    require_transformable(name, rows, rules)
    variances = layouts.noise_by_column(noise, len(design), len(rows), names, noise_name)
    return assemble(
        name, design, rows, variances, rules.missing, mapped, may_be_empty=True, noise_name=noise_name
    ), names


def _named(runs: Runs, names: Names) -> Runs:
    inputs = runs.design.inputs
    if inputs.columns.names == names:
        return runs
    inputs = replace(inputs, columns=replace(inputs.columns, names=names))
    return replace(runs, design=Design(runs.X, inputs, runs.design.failed))


def _on_a_design_each(
    X: Any, Y: Any, noise: Any, inputs: Any, bounds: Any, rules: Options, noise_name: str, read: Reader
) -> tuple[list[Runs], Names]:
    layouts.require_one_each("Y", Y, len(X))
    order, runs = None if inputs else checks.distinct("X[0]", checks.column_names(X[0])), []
    for j, own in enumerate(layouts.noise_by_design(noise, len(X), noise_name)):
        table, name = checks.by_name(f"X[{j}]", X[j], order), partial(lambda j, _: f"Y[{j}]", j)
        design, _, mapped = read(table, inputs, bounds, rules.may_approximate, f"X[{j}]")
        if order and len(checks.column_names(X[j]) or order) != len(order):
            raise ValueError(
                f"X[{j}] has other columns than X[0]. Give them the same columns, or pass plain arrays."
            )
        y = checks.outputs(f"Y[{j}]", Y[j], len(design))[None].copy()
        require_transformable(name, y, rules)
        variances = None if own is None else checks.variances(own, len(design), noise_name)[None]
        runs += assemble(
            name, design, y, variances, rules.missing, mapped, may_be_empty=True, noise_name=noise_name
        )
    names = tuple(name for y in Y for name in checks.column_names(y) or ())
    same_width = len({one.X.shape[1] for one in runs}) == 1
    first = runs[0].design.inputs.columns.names if same_width else None
    return [_named(one, first) for one in runs], names if len(set(names)) == len(X) else None


def _first_cheap_fit(low: Any, rules: Options) -> Fit:
    """Check the argument `low`, and return the fit with the most runs, whose inputs stand for all."""
    require_options(rules)
    if not isinstance(low, Emulators):
        raise ValueError(
            f"low must be a set of Emulators of the cheaper simulator, not {type(low).__name__}. "
            "Make it with fit_many or Emulators.combine."
        )
    if len(low._columns) > 1:
        raise ValueError("The emulators in low have different inputs. Fit their outputs one at a time.")
    return max(low._fits, key=lambda fit: len(fit.runs.y))


def _with_cheap_fits(
    runs: list[Runs], names: Names, low: Emulators, rules: Options
) -> tuple[list[Runs], Names]:
    """Pair each output with its cheap emulator: by name if both have names, and otherwise by position."""
    if names and low.output_names:
        if absent := [name for name in names if name not in low]:
            raise ValueError(
                f"The cheap emulators have no output named {listed(map(repr, absent))}. They have: "
                f"{listed(low.output_names)}. Give both simulators' outputs the same names."
            )
        low = low[list(names)]
    if len(low) != len(runs):
        raise ValueError(f"There are {len(runs)} outputs, but {len(low)} cheap emulators. Give one for each.")
    paired = [with_low(one, cheap, rules) for one, cheap in zip(runs, low._fits, strict=True)]
    return paired, names or low.output_names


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
    inputs: Mapping[str, Input] | None = None,
    transform: str | None = None,
    neighbors: int | str | None = None,
    auto: bool = False,
    optimizer: str = "newton",
    noise_shape: Any = None,
    low: Emulators | None = None,
) -> Emulators:
    """Fit an emulator to each output. Each is what `fit` would give with the same options.

    Args:
        X: One design (n, d), or a list of designs of any sizes.
        Y: Outputs (n, m), or a list with each design's output.
        beta: As in `fit` for all outputs, or (m, d) with a row for each.
        noise: A number; on one design also (n,), (1, m) or (n, m); for a list, an entry per design.
        noise_shape: As `noise`. Each output gets a factor of its own.
        devices: JAX devices to spread the work over.
        executor: A `concurrent.futures` executor or a Dask client to spread it over instead.
        checkpoint: A folder that keeps finished chunks, so that the same call resumes from them.
        progress: Show a bar. By default long work shows one on a terminal or in a notebook.
        auto: Give each output what `fit_auto` would. The options that it chooses must then be left out.
        low: With `auto`, a set that emulates the same outputs of a cheaper simulator. The outputs then
            learn from one another how the simulators differ, so each one's fit depends on the rest.

    The other arguments are `fit`'s.
    """
    given = {name: value for name, value in locals().items() if name in Options.__dataclass_fields__}
    if backend == "numpy":
        raise ValueError('backend="numpy" fits one emulator at a time. Loop over fit, or use backend="jax".')
    read = _on_a_design_each if layouts.is_list_of_designs(X, Y) else _on_one_design
    noise, noise_name = checks.noise_argument(noise, noise_shape)
    rules = Options.for_reading(given)
    reader: Reader = read_design if low is None else partial(read_costly_design, _first_cheap_fit(low, rules))
    runs, outputs = read(X, Y, noise, inputs, bounds, rules, noise_name, reader)
    if low is not None:
        runs, outputs = _with_cheap_fits(runs, outputs, low, rules)
    betas = None if beta is None else checks.numbers("beta", beta)
    own_betas = betas is not None and betas.ndim == 2 and len(betas) == len(runs)

    @cache
    def recipe(d: int, j: int | None) -> Recipe:
        own = betas if betas is None or j is None else betas[j]
        return recipe_for(Options.of_user(d, **given | {"beta": own}), low is not None)

    requests = [
        FitRequest(one, recipe(one.X.shape[1], j if own_betas else None)) for j, one in enumerate(runs)
    ]
    if progress is not False and sys.stderr is not None and (hint := related_outputs.hint(runs)):
        print(hint, file=sys.stderr)  # before the fits, which it could save
    emulators = finished(solve_all(requests, devices, executor, checkpoint, progress), outputs)
    for j, status in enumerate(emulators.status if trace else ()):
        print(
            f"Output {outputs[j] if outputs else j}\n{status if status == NO_DATA else emulators[j].report}"
        )
    return emulators
