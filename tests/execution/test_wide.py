"""The accelerator's way of mapping a batch, rehearsed: its results, its counts, and how it stops."""

import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import new_points, runs, script, waves

import gpjax_fit as gf
from gpjax_fit.execution import pacing, plan, wide
from gpjax_fit.execution.runtime import Program, computing, cores
from gpjax_fit.kinds.neighbors import mapping as neighbor_mapping

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")

X, _ = runs()
Y = waves(X, 12)


@pytest.fixture
def calls(monkeypatch):
    """Each call of a program: its name and its arguments."""
    seen, run = [], Program._run
    monkeypatch.setattr(
        Program, "_run", lambda one, *args: seen.append((one.function.__name__, args)) or run(one, *args)
    )
    return seen


def both_ways(monkeypatch, calls, work):
    """The names of the accelerator's calls, once its results are known to be the CPU's."""
    found = []
    for mapping in ("cpu", "wide"):
        monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
        calls.clear()
        found.append(work())
    for a, b in zip(*found, strict=True):
        np.testing.assert_allclose(a, b, 0, 1e-3)
    return [name for name, _ in calls]


def summary(gps):
    predicted = gps.predict(new_points(300))
    return gps.deviance, [start.deviance for gp in gps for start in gp.report], predicted.mean, predicted.std


@pytest.mark.parametrize("stragglers", [False, True])
def test_wide_equals_cpu(monkeypatch, calls, stragglers):
    monkeypatch.setattr(plan, "BUSY", 0 if stragglers else plan.BUSY)
    names = both_ways(monkeypatch, calls, lambda: summary(gf.fit_many(X, Y)))
    assert set(names) == {"screen_lanes", "_cluster", "descend_lanes", "predict_lanes"}


def test_separate_designs_share_their_calls(monkeypatch, calls):
    designs = [runs(20 + k % 8, k)[0] for k in range(24)]
    outputs = [waves(one, 1, k)[:, 0] for k, one in enumerate(designs)]
    monkeypatch.setattr(plan, "CALL_SECONDS", 1e6)
    assert len(both_ways(monkeypatch, calls, lambda: summary(gf.fit_many(designs, outputs)))) < len(designs)


def test_a_warm_update_of_1000_outputs_makes_at_most_100_calls(monkeypatch, calls):
    many = waves(X, 1000)
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "cpu")
    gps = gf.fit_many(X[:-1], many[:-1], search="fast")
    counts = []

    def update():
        deviance = gps.update(X[-1:], many[-1:]).deviance
        counts.append(len(calls))
        return [deviance]

    monkeypatch.setattr(plan, "CALL_SECONDS", 1e6)  # a slow device cuts its calls short for Ctrl-C
    monkeypatch.setattr("gpjax_fit.execution.cpu.cores", lambda: 2)  # each core makes its own
    both_ways(monkeypatch, calls, update)
    assert max(counts) <= 100


@pytest.mark.parametrize(("most", "program"), [(4, "descend_lanes"), (2, "_descend")])
def test_lanes_are_halved_until_they_fit_and_the_last_few_use_brackets(monkeypatch, calls, most, program):
    run = Program._run

    def small_card(one, *args):
        lanes = getattr(args[1], "lanes", args[1]) if one.function.__name__.endswith("_lanes") else 0
        if lanes > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1GB")
        return run(one, *args)

    monkeypatch.setattr(Program, "_run", small_card)
    names = both_ways(monkeypatch, calls, lambda: summary(gf.fit_many(X, Y)))
    assert {name for name in names if "descend" in name} == {program}


@pytest.mark.parametrize(("program", "search"), [("descend_lanes", "fast"), ("screen_lanes", "full")])
def test_a_card_that_proves_slow_gets_fewer_lanes(monkeypatch, calls, program, search):
    """The mock card takes 0.2 s for each lane's step of this program, so a second has room for four lanes."""
    run, now, timed = Program._run, [0.0], []

    def slow_card(one, *args):
        found = run(one, *args)
        if one.function.__name__ == program:
            lanes = args[1]
            steps = int(found[1]) if program == "descend_lanes" else -(-args[5] // lanes)
            timed.append((lanes, 0.2 * lanes * steps))
            now[0] += timed[-1][1]
        return found

    monkeypatch.setattr(Program, "_run", slow_card)
    for module in (wide, pacing):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(pacing, "_speeds", {jax.devices()[0]: pacing.CARD_CORES})
    monkeypatch.setattr(plan, "lane_seconds", lambda *_: 2.0)  # so the card is worth 10 cores
    monkeypatch.setattr(pacing, "_paces", {})
    monkeypatch.setattr(plan, "MOST_LANES", 16)
    both_ways(monkeypatch, calls, lambda: [gf.fit_many(X, Y, search=search).deviance])
    assert [lanes for lanes, _ in timed[:3]] == [16, 16, 4]
    assert max(seconds for _, seconds in timed[2:]) <= plan.CALL_SECONDS


@pytest.mark.parametrize("mapping", ["cpu", "wide"])
def test_when_nothing_fits_the_error_says_what_to_do(monkeypatch, mapping):
    def full(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1GB")

    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    monkeypatch.setattr(Program, "_run", full)
    with pytest.raises(MemoryError, match=r"smallest pieces. Fit with neighbors"):
        gf.fit_many(X, Y)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_is_answered_while_the_device_is_still_at_work():
    code = """
        import os, signal, threading, jax
        from gpjax_fit.execution.runtime import computing, program
        os.environ["GPJAX_FIT_MAPPING"] = "wide"
        signal.signal(signal.SIGINT, signal.default_int_handler)
        endless = program()(lambda x: jax.lax.while_loop(lambda y: y > 0, lambda y: abs(y) + 1, x))
        with computing():
            endless(0.0)
            try:
                print("begun", flush=True)
                endless(1.0)
            except KeyboardInterrupt:
                print("answered", flush=True)
                os._exit(0)
    """
    with subprocess.Popen(script(code), stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "begun\n"
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "answered\n"
        finally:
            child.kill()


@pytest.mark.parametrize("criterion", ["imse", "mse"])
def test_suggest_for_a_set_makes_calls_for_stacks_and_not_for_outputs(monkeypatch, calls, criterion):
    gps = gf.fit_many(X, np.exp(Y[:, :11] / 2), search="fast", transform="log")
    candidates = new_points(200)
    names = both_ways(monkeypatch, calls, lambda: [gps.suggest(2, criterion, candidates=candidates)])
    assert 0 < len(names) < len(gps)


def test_neighbours_are_looked_up_while_the_device_works(monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "wide")
    monkeypatch.setattr(neighbor_mapping, "WIDE_ITEMS", 32)
    second_begun, rows = threading.Event(), np.arange(70.0)[:, None]

    def items(part):
        if part.start >= 32:
            second_begun.set()
        return (rows[part],)

    def waiting_device(function, static, width, wide, shared, made, count):
        assert second_begun.wait(20), "the first call's look-ups were the only ones"
        return 2 * made[0]

    monkeypatch.setattr(neighbor_mapping, "_mapped", waiting_device)
    with computing():
        if cores() == 1:
            pytest.skip("one core cannot do both")
        assert np.array_equal(
            neighbor_mapping.over_neighborhoods(None, (), None, items, (70, 1), 4), 2 * rows
        )
