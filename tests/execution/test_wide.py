"""The accelerator's way of mapping a batch: equal to the CPU's, and free of host callbacks."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from support import in_child, runs

import gpjax_fit as gf
from gpjax_fit.batch.predicting import predict_lanes
from gpjax_fit.design.chooser import climb
from gpjax_fit.design.criteria import Goal
from gpjax_fit.execution import wide
from gpjax_fit.execution.runtime import computing
from gpjax_fit.search import descent


def test_wide_equals_cpu():
    """In a child and at 16 runs, since batched LAPACK calls on a CPU can deadlock at larger sizes."""
    printed = in_child("""
        import numpy as np, gpjax_fit as gf
        from gpjax_fit.execution import runtime, wide
        from support import new_points, runs, waves
        X, _ = runs(16)
        Y = waves(X, 6)
        def results():
            full, fast = gf.fit_many(X, Y), gf.fit_many(X, Y[:, :2], search="fast")
            starts = [start.deviance for gp in full for start in gp.report]
            return full.deviance, fast.deviance, starts, full.predict(new_points()).mean, full[0].suggest()
        on_cpu, calls, descend = results(), [], wide.descend
        wide.descend = lambda *args: calls.append(len(args[2])) or descend(*args)
        import os; os.environ["GPJAX_FIT_MAPPING"] = "wide"
        for a, b in zip(on_cpu, results()):
            np.testing.assert_allclose(a, b, 0, 1e-3)
        print(max(calls))
    """)
    assert int(printed) == 6 * 5, "the starts of all outputs must have gone through the wide path together"


def stacked(tree):
    return jax.tree.map(lambda leaf: np.stack([leaf] * 4), tree)


def programs(gp):
    process = gp._predictor.processes[0]
    problem, spec = process.group.problem.outputs(0), replace(process.spec, dense_eigenvalues=True)
    options = replace(spec, corr=gf.Matern(), estimated_nugget=True, known_noise=True)
    row = np.zeros(descent.row_layout(4, *problem.F.shape).size)
    goal, box = Goal(*np.ones(3), np.zeros((2, 1))), np.array([[0.0, 0], [1, 1]])
    return {
        "screen": (wide.screen_lanes, (spec,), (problem, np.zeros((400, 2)))),
        "descend": (
            wide.descend_lanes,
            (options, 2),
            (stacked(problem._replace(noise=problem.y)), stacked(row), 4),
        ),
        "predict": (
            predict_lanes,
            (process.spec, True),
            (stacked(process.model), np.zeros((4, 2, 8)), 4),
        ),
        "suggest": (climb, ("ei", process.spec, True), (process.posterior, goal, np.zeros((8, 2)), box)),
        "deviance": (jax.vmap(jax.grad(gf.deviance), (0, None, None)), (), (np.zeros((4, 2)), *runs())),
    }


@pytest.mark.parametrize("name", ["screen", "descend", "predict", "suggest", "deviance"])
def test_lowers_for_cuda_without_a_host_callback(gp, name):
    function, static, arguments = programs(gp)[name]
    with computing():
        exported = jax.export.export(jax.jit(lambda *a: function(*static, *a)), platforms=["cuda"])(
            *arguments
        )
    text = exported.mlir_module()
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert all(target.startswith("cusolver") for target in targets), targets
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
    assert "triangular_solve" in text
    assert any("syev" in target for target in targets) == (name in ("screen", "descend", "deviance"))
