"""The fast search on many runs: find the basin on a quarter of them, and descend on them all only from there.

An evaluation on the quarter costs a fortieth as much.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import OK, Estimate, SearchRequest, model_spec
from gpjax_fit.execution.padding import padded_size
from gpjax_fit.model.parameters import layout
from gpjax_fit.search.history import optima

LARGE_DESIGN = 600  # runs: with fewer, compiling for a second size costs more than it saves
SUBSET_DIVISOR = 4
PER_INPUT = 20  # a subset has at least this many runs for each input


def _count(runs: Runs) -> int:
    n, d = runs.X.shape
    return padded_size(max(n // SUBSET_DIVISOR, PER_INPUT * d))


def applies(request: SearchRequest) -> bool:
    """Return whether to search a subset first. Not on a structured design, whose subsets are unlike it."""
    runs, settings, previous = request[:3]
    if (
        settings.search != "fast"
        or len(runs.y) < LARGE_DESIGN
        or previous is not None
        or settings.beta is not None
    ):
        return False
    design = UnitDesign.of(runs, settings.trend)
    return 2 * max(_count(runs), design.rank) <= design.n and not (settings.structured or design.structure)


def _part(design: Design, count: int, seed: int) -> tuple[np.ndarray, Design]:
    rows = np.sort(np.random.default_rng(seed).permutation(len(design.X))[:count])
    return rows, design.subset(rows)


def _starts(request: SearchRequest, estimate: Estimate) -> np.ndarray:
    """Return the starts for `refining.refine`: the subset's two best optima, and the user's starts."""
    runner_up = optima(estimate.starts)[0][:2][-1]
    packing = layout(model_spec(request.settings, request.runs))
    given = [packing.changed(estimate.parameters, beta=start) for start in request.settings.optim_start or ()]
    return np.array([estimate.parameters, estimate.start_column("last")[runner_up], *given])


def fitted(request: SearchRequest) -> Generator[list[SearchRequest], list[Estimate], Estimate]:
    """Fit any request exactly, starting from a search on a subset where that applies."""
    if applies(request):
        runs, settings = request[:2]
        rows, design = runs.design.derived(_part, _count(runs), settings.seed)
        few = Runs(design, runs.y[rows], None if runs.noise is None else runs.noise[rows])
        small = yield from fitted(SearchRequest(few, replace(settings, structured=None)))
        if small.status == OK and few.noisy == runs.noisy:
            (estimate,) = yield [SearchRequest(runs, settings, starts=_starts(request, small))]
            spent = small.other_evaluations + int(small.start_column("evaluations").sum())
            return replace(estimate, screened=estimate.screened + small.screened, other_evaluations=spent)
    (estimate,) = yield [request]
    return estimate
