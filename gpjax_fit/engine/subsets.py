"""The fast search on many runs: find the basin on a quarter of them, and descend on them all only from there.

An evaluation on the quarter costs a fortieth as much.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gpjax_fit.data.runs import Design, Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import OK, FitRequest, Member, model_spec
from gpjax_fit.execution.padding import padded_size
from gpjax_fit.model.parameters import layout
from gpjax_fit.search.history import optima

FEWEST_RUNS = 600  # with fewer, compiling for a second size costs more than it saves
SHARE = 4
PER_INPUT = 20  # runs in a subset, at least


def _count(runs: Runs) -> int:
    n, d = runs.X.shape
    return padded_size(max(n // SHARE, PER_INPUT * d))


def applies(request: FitRequest) -> bool:
    """A part of a grid is another kind of design, so a structured one is searched whole."""
    runs, options, earlier = request[:3]
    if (
        options.search != "fast"
        or len(runs.y) < FEWEST_RUNS
        or earlier is not None
        or options.beta is not None
    ):
        return False
    design = UnitDesign.of(runs, options.trend)
    return 2 * max(_count(runs), design.rank) <= design.n and design.structure is None


def _part(design: Design, count: int, seed: int) -> tuple[np.ndarray, Design]:
    rows = np.sort(np.random.default_rng(seed).permutation(len(design.X))[:count])
    return rows, design.subset(rows)


def _starts(request: FitRequest, member: Member) -> np.ndarray:
    """As `refining.refine` takes them."""
    (columns,), (depths,) = optima(member.start_column("deviance")[None], member.start_column("stop")[None])
    packing = layout(model_spec(request.options, request.runs))
    given = [packing.changed(member.parameters, beta=start) for start in request.options.optim_start or ()]
    return np.array(
        [member.parameters, member.start_column("last")[columns[int(depths[1] < np.inf)]], *given]
    )


def fitted(request: FitRequest) -> Generator[list[FitRequest], list[Member], Member]:
    """The exact fit for any request."""
    if applies(request):
        runs, options = request[:2]
        rows, design = runs.design.derived(_part, _count(runs), options.seed)
        few = Runs(design, runs.y[rows], None if runs.noise is None else runs.noise[rows])
        small = yield from fitted(FitRequest(few, options))
        if small.status == OK and few.noisy == runs.noisy:
            (member,) = yield [FitRequest(runs, options, starts=_starts(request, small))]
            spent = small.other_evaluations + int(small.start_column("evaluations").sum())
            return replace(member, screened=member.screened + small.screened, other_evaluations=spent)
    (member,) = yield [request]
    return member
