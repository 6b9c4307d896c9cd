"""The plan, held against XLA's own analysis of the programs that it sizes. Nothing here is run."""

import re

import jax
import numpy as np
import pytest
from jax import export
from support import runs

import gpjax_fit as gf
from bench.plans import batch, dry_run, field, largest, single, together
from gpjax_fit.execution import plan
from gpjax_fit.execution.lanes import evenly
from gpjax_fit.execution.runtime import computing
from gpjax_fit.model.parameters import ModelSpec

SPEC = ModelSpec(gf.Gaussian(), (0,) * 4, dense_eigenvalues=True)
SEARCH, BRACKETS = {"screen_lanes", "descend_lanes"}, {"_screen", "_descend"}


@pytest.mark.parametrize(
    ("budget", "case", "expected", "least"),
    [
        (2e7, lambda: batch(16, 2, 10_000, 300), SEARCH | {"_cluster", "predict_lanes"}, 0.1),
        (80e9, lambda: batch(2000, 3, 256, 1000, search="fast"), SEARCH | {"predict_lanes"}, 0.1),
        (4e9, lambda: batch(10_000, 2, 2, 5000, search="fast"), BRACKETS | {"predict_lanes"}, 0.3),
        (2e9, lambda: batch(500, 2, 24, 10, auto=True), {"descend_lanes", "predict_lanes"}, 0.1),
        (2e8, lambda: single(250, 5, 5000, gf.fit_auto, levels=3), {"_slopes", "_moments"}, 0.1),
        (
            4e9,
            lambda: single(5000, 2, 50_000),
            {"condition", "_predict", "_slopes", "_moments", "_reduction"},
            0.1,
        ),
        (1e8, lambda: together(250, 3, 24), {"_moments", "_errors", "_reduction", "misfit_lanes"}, 0.03),
        (2e8, lambda: field(250, 3, 100, 3000), {"descend_lanes", "predict_outputs"}, 0.1),
    ],
    ids=[
        "many small outputs",
        "a large card",
        "the largest n",
        "automatic",
        "its slopes",
        "suggest",
        "a set",
        "a field",
    ],
)
def test_every_program_fits_the_budget_and_the_largest_uses_it(budget, case, expected, least):
    with dry_run(budget) as calls:
        case()
        sizes = {name: largest(calls)[name].bytes() / budget for name in expected}
    assert least < max(sizes.values()) <= 1, sizes


def test_two_outputs_at_129_points_take_under_a_megabyte():
    with dry_run(80e9) as calls:
        batch(30, 2, 2, 129)
        assert largest(calls)["predict_lanes"].bytes() < 1e6


def test_no_call_pads_its_work_more_than_twofold_beyond_a_small_size():
    def fill(count, size, smallest):
        """The least share of what is paid for that is used, where a call works `size` at a time."""
        return 1 if size <= smallest else count / (-(-count // size) * size)

    counts = np.unique(np.geomspace(1, 1e5, 60).astype(int)).tolist()
    with dry_run(16e9), computing():
        for n in (16, 128, 640, 5120):
            few = plan.FEWEST_LANES if n <= plan.SMALL else 1
            for count in counts:
                assert plan.descent_lanes(SPEC, n, count) <= max(2 * count, few)
                shape = plan.screening(SPEC, n, 1, count, False, plan.MOST_LANES)
                assert shape.lanes <= max(2 * count, few)
                assert fill(count, plan.point_chunk(SPEC, n, count)[0], plan.FEWEST_POINTS) >= 0.5
                for points in counts[::3]:
                    shape = plan.predicting(SPEC, n, count, points)[0]
                    outputs, own = (
                        len(evenly(*pair)[-1]) for pair in ((count, shape.outputs), (points, shape.points))
                    )
                    used = fill(outputs, shape.lanes, few) * fill(own, shape.block, plan.FEWEST_POINTS)
                    assert used >= 0.5, (n, count, points, shape)


def test_batches_of_any_size_share_a_few_programs():
    with dry_run(16e9) as calls:
        for outputs in np.unique(np.geomspace(2, 3000, 24).astype(int)):
            batch(24, 2, outputs, 20)
    names = [call.name for call in calls.values()]
    assert max(map(names.count, names)) <= 6, {name: names.count(name) for name in names}


def test_every_program_lowers_for_cuda_without_a_host_callback():
    with dry_run(16e9) as calls:
        batch(24, 2, 8, 20, corr=gf.Matern(), noise=0.1)
        single(24, 2, 20)
    programs = {
        name: (jax.jit(call.program.function, static_argnums=call.program.static), call.args)
        for name, call in largest(calls).items()
    }
    programs["deviance"] = (
        jax.jit(jax.vmap(jax.grad(gf.deviance), (0, None, None))),
        (np.zeros((4, 2)), *runs()),
    )
    assert SEARCH | {"predict_lanes", "_cluster", "_moments"} <= set(programs)
    for name, (function, arguments) in programs.items():
        with computing():
            text = export.export(function, platforms=["cuda"])(*arguments).mlir_module()
        targets = set(re.findall(r"custom_call @(\w+)", text))
        assert all(target.startswith("cusolver") for target in targets), (name, targets)
        assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
        assert any("syev" in target for target in targets) == (name in SEARCH | {"deviance"})
