"""The plan: how many lanes, outputs and points each call takes.

Three things bound a call: memory, time (so that Ctrl-C is answered), and the work at hand, of which no call
pads more than twofold beyond a small fixed size. Sizes come from short ladders, so few are compiled, and a
program loops over only the part of its arrays that is filled. Memory is counted in float64 numbers; the
tests hold each count against XLA's own analysis. Call these functions inside `runtime.computing`.
"""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from gpjax_fit.execution import devices, memory, pacing
from gpjax_fit.execution.padding import power_of_two
from gpjax_fit.execution.runtime import cores
from gpjax_fit.model import correlation
from gpjax_fit.model.deviance import KEPT_GAPS
from gpjax_fit.model.parameters import ModelSpec, layout
from gpjax_fit.model.trend import term_count
from gpjax_fit.search.descent import row_size

FEWEST_LANES, MOST_LANES = 4, 4096  # with room for fewer lanes, the CPU's looped programs are used
SMALL = 128  # with this many runs or fewer, a few idle lanes cost next to nothing
BUSY = 2**18  # the entries of R, over all lanes, that it takes to keep a GPU busy
QUEUE = 8  # descents for each lane that one call has room for
OUTPUT_BLOCK, MOST_SCREENED = 64, 2**14  # outputs that a screen takes at a time, and for one factorisation
SAMPLED_POINTS = 512  # that a sampler asks for at a time
FEWEST_POINTS = 64
MOST_REFERENCE = 1024  # points over which `suggest` integrates the MSE
FEWEST_MATRICES = 3  # n × n arrays alive in any evaluation
CPU_CORRELATIONS, WIDE_CORRELATIONS = 2**17, 2**24  # in a chunk of points: a CPU's stay in its cache

CALL_SECONDS = 1.0  # the longest that a call should last
GRADIENT_COST = 3  # a gradient's cost, in evaluations of the deviance


def seconds(spec: ModelSpec, n: int, outputs: int = 1) -> float:
    """Estimate one core's seconds for one evaluation of the deviance. This only sets the length of calls."""
    gaussian = spec.plain_kernel and spec.corr is not None and correlation.is_gaussian(spec.corr)
    per_input = 5e-10 if gaussian else 2e-8 if spec.corr and correlation.is_tabulated(spec.corr) else 4e-9
    eigh = 2e-10 * n + 1.2e-7 if spec.dense_eigenvalues and not spec.trace_bound else 0.0
    return 3e-6 + n * n * (6e-11 * n + spec.d * per_input + 1e-10 * outputs + eigh)


def lane_seconds(spec: ModelSpec, n: int, cost: float = 1, outputs: int = 1) -> float:
    """Estimate one core's seconds for one step of one lane, which costs as much as `cost` evaluations."""
    return seconds(spec, n, outputs) + (cost - 1) * seconds(_sparse(spec), n)


def _sparse(spec: ModelSpec) -> ModelSpec:
    return replace(spec, dense_eigenvalues=False)


def _per_pair(spec: ModelSpec) -> int:
    """Count the arrays that the correlation holds for each pair of points, beyond its result."""
    return 0 if spec.plain_kernel else 2 + sum(count > 2 for count in spec.levels)


def _problem(spec: ModelSpec, n: int) -> int:
    return n * (spec.d + term_count(spec.trend, spec.d) + 3) + 2 * layout(spec).size


@cache
def _row(spec: ModelSpec, n: int) -> int:
    return row_size(spec, term_count(spec.trend, spec.d), n)


@cache
def value(spec: ModelSpec, n: int) -> int:
    """Count the numbers in memory for one value of the deviance, with a GPU eigensolver's workspace."""
    return (6 + _per_pair(spec)) * n * n + 6 * _problem(spec, n) + 4 * n * sum(spec.levels)


@cache
def evaluation(spec: ModelSpec, n: int) -> int:
    """Count the numbers in memory for one step of a descent."""
    q, levels = layout(spec).size, max(spec.levels)
    return value(spec, n) + (2 + 2 * _per_pair(spec)) * n * n + 8 * q * (n + q) + 8 * levels**2 * (n + levels)


def require_room(mask: Any) -> None:
    memory.require(FEWEST_MATRICES * len(mask) ** 2, f"A fit of {int(mask.sum()):,} runs")


@devices.steady
def in_flight(spec: ModelSpec, n: int) -> int:
    """How many of the CPU's calls may run at once."""
    kept = spec.d * n * n
    each = evaluation(spec, n) + (kept if kept <= KEPT_GAPS else 0)
    return max(1, int(memory.budget() / 8 / each))


def rung(count: float, smallest: int, largest: int = 2**62) -> int:
    """Round `count` down to one of smallest, 4 × smallest, 16 × smallest, ..., and at most `largest`."""
    return smallest if min(count, largest) < 4 * smallest else rung(count, 4 * smallest, largest)


def prompt_lanes(core_seconds: float) -> int:
    """Return the most lanes that this device can step once in CALL_SECONDS: a power of two, or 0."""
    return power_of_two(int(CALL_SECONDS * pacing.speed() / core_seconds) + 1) // 2


def _lanes(wanted: int, each: float, shared: float, core_seconds: float) -> int:
    return max(1, min(memory.how_many(each, wanted, shared), prompt_lanes(core_seconds)))


def screened_outputs(spec: ModelSpec, n: int, outputs: int, smallest: int, step: int) -> int:
    """Return how many outputs may share a factorisation: 1, or `smallest` times a power of `step`.

    R, δ and the factorisation do not depend on y, unless known noise ties them to its scale.
    """
    size = smallest
    while size < min(outputs, MOST_SCREENED):
        size *= step
    size = memory.how_many(8 * (n + OUTPUT_BLOCK), min(size, MOST_SCREENED))  # an eighth of the budget
    return 1 if outputs == 1 or spec.known_noise else size


class Screening(NamedTuple):
    lanes: int
    queue: int  # candidates in a call
    problems: int  # how many problems those candidates may belong to


def screening(spec: ModelSpec, n: int, outputs: int, candidates: int, several: bool, most: int) -> Screening:
    """Size the calls that screen these candidates, of one problem or `several`, with `outputs` each."""
    rounds, own = 32 if several else 4, _problem(spec, n) + 2 * outputs * n
    each = (
        value(spec, n) + 4 * n * min(outputs, OUTPUT_BLOCK) + (2 * rounds + 3) * (outputs + layout(spec).size)
    )
    wanted = rung(candidates, FEWEST_LANES, MOST_LANES) if n <= SMALL or candidates > 2 else candidates
    lanes = min(most, _lanes(wanted, each + several * 2 * own, own, lane_seconds(spec, n, 1, outputs)))
    return Screening(lanes, lanes * rounds, lanes if several else 1)


def descent_lanes(spec: ModelSpec, n: int, descents: int) -> int:
    """Return the lanes for these descents. Many descents get fewer lanes, so that few lanes stand idle."""
    each = evaluation(spec, n) + 4 * _row(spec, n) + QUEUE * (3 * _row(spec, n) + _problem(spec, n))
    wanted = rung(max(descents / 2, min(2 * descents, 16)), FEWEST_LANES, MOST_LANES)
    if n > SMALL and descents <= 2:
        return descents
    return _lanes(wanted, each, 0, lane_seconds(spec, n, GRADIENT_COST))


def stragglers(n: int, lanes: int, descents: int) -> int:
    """Return how many unfinished descents a call may hand on to a call with fewer lanes."""
    return lanes // 2 if descents > lanes >= 4 * FEWEST_LANES and lanes * n * n >= BUSY else 0


def per_point(spec: ModelSpec, n: int, slopes: bool = False) -> int:
    """Count the numbers in memory for each point of a prediction, with or without its gradient."""
    kept = 4 + spec.d * (3 + 10 * spec.additive + 5 * (spec.corr is None))
    own = 6 * (spec.d + term_count(spec.trend, spec.d)) + 4 * sum(spec.levels)
    return (5 + _per_pair(spec) + slopes * kept) * n + (1 + slopes) * own


def scoring_chunk(spec: ModelSpec, n: int, wanted: int, slopes: bool, posteriors: int) -> int:
    """Return the points in each core's call for `suggest`, which holds `posteriors` factorisations.

    Each point may be correlated with the runs and with up to MOST_REFERENCE reference points.
    """
    each = per_point(spec, n + MOST_REFERENCE, slopes)
    return memory.how_many(cores() * each, wanted, posteriors * n * (n + MOST_REFERENCE) + 2 * n * n)


def point_chunk(spec: ModelSpec, n: int, points: int, slopes: bool = False) -> tuple[int, int]:
    """Return the points per call and the calls at once, for one output that is already factorised."""
    each = per_point(spec, n, slopes)
    wide, shared = devices.is_wide(), 3 * n * n
    if points <= 2 * FEWEST_POINTS:
        wanted = FEWEST_POINTS
    elif wide:
        wanted = rung(points, FEWEST_POINTS, max(WIDE_CORRELATIONS // n, 1024))
    else:
        wanted = max(256, power_of_two(CPU_CORRELATIONS // n + 1) // 2)
    chunk = memory.how_many(each, wanted, shared)
    return chunk, 1 if wide else max(1, int(memory.budget() / 8 / (shared + chunk * each)))


class Predicting(NamedTuple):
    lanes: int  # outputs at a time
    outputs: int  # in a call
    block: int  # points at a time
    points: int  # in a call, for one factorisation


def predicting(
    spec: ModelSpec, n: int, outputs: int, points: int, most: int = 2**62
) -> tuple[Predicting, int]:
    """Size a call that predicts many outputs, and count the calls at once. `most` caps the points held."""
    factorising = value(spec, n) + 2 * term_count(spec.trend, spec.d) ** 2
    wide, each = devices.is_wide(), per_point(spec, n)
    # A call is over three quarters full of outputs and two thirds full of points, so it is half full.
    wanted = (
        rung(points / 2, FEWEST_POINTS, WIDE_CORRELATIONS // n) if wide else rung(n / 2, FEWEST_POINTS, 256)
    )
    block = min(most, memory.how_many(2 * each, wanted, factorising))
    # A factorisation costs about as much as n / 3 points.
    room = (
        max(4 * block, min(power_of_two(4 * n), power_of_two(points)))
        if wide
        else max(1024, 4 * power_of_two(n))
    )
    room = max(block, memory.how_many(16 * (spec.d + 6), room))
    carried = room * (spec.d + 6) + 2 * _problem(spec, n)
    lane = factorising + block * each + carried
    if not wide:
        count = memory.how_many(4 * carried, 16 if n <= 4 * SMALL else 1)
        flying = max(1, int(memory.budget() / 8 / (lane + count * carried)))
        return Predicting(1, count, block, room), min(flying, cores(), max(1, most // block))
    wanted = rung(outputs / 3, FEWEST_LANES if n <= SMALL and block == FEWEST_POINTS else 1, MOST_LANES)
    lanes = _lanes(wanted, lane, 0, lane_seconds(_sparse(spec), n, 1, room * (1 + 50 * spec.d // n)))
    lanes = min(lanes, max(1, most // block))
    return Predicting(lanes, lanes, block, room), 1


def clustering_lanes(outputs: int, each: int) -> int:
    """Return the lanes for k-means, where `each` is the number of distances for one output."""
    return memory.how_many(8 * each, rung(outputs, FEWEST_LANES, 1024)) if devices.is_wide() else 1


def _cpu_share(each: float, wanted: int) -> int:
    """Return how many items a call takes, if all running calls get a quarter of the memory budget."""
    return memory.how_many(4 * cores() * each, wanted)


@devices.steady
def cpu_screening(spec: ModelSpec, n: int, outputs: int) -> tuple[int, int]:
    """Return the outputs and candidates that a call has room for. It is the same from 2 outputs to 1,024."""
    room = screened_outputs(spec, n, outputs, 1024, 16)
    return room, _cpu_share(2 * room + layout(spec).size, 1024 if room == 1 else max(16, 2**17 // room))


@devices.steady
def cpu_queue(spec: ModelSpec, n: int, outputs: int) -> int:
    """Return the descents that a call has room for. A long queue pays only where descents are brief."""
    return _cpu_share(3 * _row(spec, n) + 2 * n, 8 if outputs == 1 or n > SMALL else 512)
