"""What a card does differently, with mocks in its place: a full memory, a slow eigensolver, low precision."""

import sys
import time
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import new_points, runs, waves

import gpjax_fit as gf
from gpjax_fit.batch import dispatch
from gpjax_fit.execution import eigensolver, memory
from gpjax_fit.execution.devices import enable_x64
from gpjax_fit.execution.runtime import Program, computing

X, _ = runs()
FULL = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1GB"


@pytest.fixture
def small_card(monkeypatch):
    """Rehearse a card on which the calls that `too_large` picks run out of memory. They are listed."""

    def install(too_large):
        def run(one, *args, real=Program._run):
            if too_large(one.function.__name__, args):
                failures.append(one.function.__name__)
                raise jax.errors.JaxRuntimeError(FULL)
            return real(one, *args)

        failures = []
        monkeypatch.setenv("GPJAX_FIT_MAPPING", "wide")
        monkeypatch.setattr(Program, "_run", run)
        return failures

    return install


@pytest.mark.parametrize("spread", [{}, {"devices": jax.devices()}])
def test_lanes_that_did_not_fit_are_not_tried_again_for_later_chunks(small_card, spread, monkeypatch):
    Y = waves(X, 24)
    expected = gf.fit_many(X, Y, search="fast").deviance
    failures = small_card(lambda name, args: name.endswith("_lanes") and args[1] > 4)
    monkeypatch.setattr(dispatch, "WIDE_CHUNK_OUTPUTS", 2)
    np.testing.assert_allclose(gf.fit_many(X, Y, search="fast", **spread).deviance, expected, 0, 0.05)
    assert 0 < len(failures) <= 6


def test_a_fit_by_neighbours_fails_a_few_allocations_and_not_some_at_each_evaluation(small_card):
    failures = small_card(lambda name, args: name == "_mapped" and len(jax.tree.leaves(args[5])[0]) > 4)
    gf.fit(*runs(200), neighbors=10)
    assert 0 < len(failures) <= 8


def test_the_next_call_tries_the_full_size_again():
    def call(size):
        tried.append(size)
        if size > 2:
            raise RuntimeError("gpusolverDnCreate(&handle) failed: cuSolver internal error")

    tried = []
    for _ in range(2):
        with computing():
            memory.halving(call, 8)
            memory.halving(call, 8)
            assert memory.halving(lambda size: size, 8) == 8  # other work is not held back
    assert tried == [8, 4, 2, 2] * 2


def test_the_budget_leaves_out_what_is_in_use(monkeypatch):
    stats = {"bytes_limit": 16e9, "bytes_in_use": 14e9}
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    monkeypatch.delenv("GPJAX_FIT_MEMORY", raising=False)
    monkeypatch.setattr(memory, "current_device", lambda: card)
    assert memory.budget() == 1e9
    with pytest.raises(MemoryError, match=r"4 GB of memory, and there is 2 GB \(what is free"):
        memory.require(5e8, "This")
    stats["bytes_in_use"] = 16e9
    assert memory.how_many(1000, 64) == 1


@pytest.mark.parametrize(
    ("number", "version", "slow"),
    [(11405, (11, 4, 5), True), (11701, (11, 7, 1), False), (12004, (12, 0, 4), False)],
)
def test_cusolvers_version_tells_whether_it_batches(number, version, slow, monkeypatch):
    plugin = SimpleNamespace(cusolver_get_version=lambda: number)
    monkeypatch.setitem(sys.modules, "jax_cuda13_plugin._versions", plugin)
    assert eigensolver.cusolver_version() == version
    assert eigensolver.may_be_slow(SimpleNamespace(platform="gpu")) == slow
    assert not eigensolver.may_be_slow(SimpleNamespace(platform="cpu"))


@pytest.mark.parametrize(("n", "eigh_is_slow", "trials"), [(40, True, 4), (40, False, 4), (24, True, 0)])
def test_a_doubtful_eigensolver_is_used_only_if_it_beats_the_brackets(n, eigh_is_slow, trials, monkeypatch):
    def run(one, *args, real=Program._run):
        names.append(one.function.__name__)
        if one is eigensolver._factorise:
            delay[0] += 1000 * (args[0] == eigh_is_slow)
            assert np.isfinite(real(one, *args)).all()
        return real(one, *args)

    names, delay, design = [], [0], runs(n)[0]
    expected = gf.fit_many(design, waves(design, 8), search="fast").deviance
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "wide")
    monkeypatch.setattr(Program, "_run", run)
    monkeypatch.setattr(eigensolver, "may_be_slow", lambda device: True)
    monkeypatch.setattr(eigensolver, "_eigh_won", {})
    monkeypatch.setattr(eigensolver, "time", SimpleNamespace(perf_counter=lambda: time.time() + delay[0]))
    found = gf.fit_many(design, waves(design, 8), search="fast").deviance
    np.testing.assert_allclose(found, expected, 0, 0.05)
    assert names.count("_factorise") == trials
    assert any(name.endswith("_lanes") for name in names) == (not eigh_is_slow or n <= 32)


def test_the_users_matmul_precision_reaches_none_of_our_programs(gp):
    def results():
        jax.clear_caches()
        fitted = gf.fit(gp.X, gp.y, search="fast")
        with enable_x64(True):
            slope = jax.grad(jax.jit(gf.deviance))(np.ones(2), gp.X, gp.y)
            traced = jax.grad(jax.jit(lambda x: sum(fitted.as_jax()(x))))(np.full(2, 0.3))
        return fitted.deviance, fitted.predict(new_points(5000)).mse, np.array(slope), np.array(traced)

    usual = results()
    with jax.default_matmul_precision("F32_F32_F32"):
        for found, expected in zip(results(), usual, strict=True):
            np.testing.assert_allclose(found, expected, 1e-12)
