"""Devices, executors, checkpoints and interruption."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from support import in_child, new_points, runs, script, waves

import gpjax_fit as gf
from gpjax_fit.batch import dispatch
from gpjax_fit.engine import solving
from gpjax_fit.search.requests import Screen

X, _ = runs()
Y = waves(X, 40)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def local():
    return gf.fit_many(X, Y)


@pytest.fixture
def solved(monkeypatch):
    """The size of each chunk that is solved in this process."""
    sizes, solve = [], dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda orders: sizes.append(len(orders)) or solve(orders))
    return sizes


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_several_devices():
    printed = in_child("""
        import jax, numpy as np, gpjax_fit as gf
        from gpjax_fit.execution.runtime import Program
        from support import runs, waves
        jax.config.update("jax_num_cpu_devices", 2)
        X, _ = runs()
        Y, used, run = waves(X, 8), set(), Program._run
        def watched(*args):
            out = run(*args)
            used.update(device.id for device in jax.tree.leaves(out)[0].devices())
            return out
        Program._run = watched
        spread = gf.fit_many(X, Y, devices=jax.devices())
        np.testing.assert_allclose(spread.deviance, gf.fit_many(X, Y).deviance, 0, 1e-6)
        print(sorted(used))
    """)
    assert printed.strip() == "[0, 1]"


def test_a_thread_pool(local):
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_allclose(gf.fit_many(X, Y, executor=pool).beta, local.beta, 0, 1e-6)


def test_ctrl_c_stops_a_pools_threads_within_their_chunks(monkeypatch):
    begun, interrupted, solved_after = threading.Event(), threading.Event(), []

    def slow(requests, solve=dispatch.solve):
        begun.set()
        interrupted.wait(60)
        solved_after.append(solve(requests))

    def interrupt(*_):
        begun.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(dispatch, "solve", slow)
    monkeypatch.setattr("gpjax_fit.batch.workers.wait", interrupt)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            gf.fit_many(X, Y, beta=[0, 0], executor=pool)
        interrupted.set()
    assert begun.is_set()
    assert not solved_after


@pytest.mark.parametrize("mapping", ["cpu", "wide"])
@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_the_automatic_choice_is_the_same_however_it_is_spread(mapping, monkeypatch, tmp_path, solved):
    outputs, points = np.column_stack([Y[:, 0], np.exp(Y[:, 1]), np.ones(len(X)), Y[:, 2]]), new_points()
    monkeypatch.setenv("GPJAX_FIT_MAPPING", "cpu")
    alone = [gf.fit_auto(X, y) for y in outputs.T]
    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    with ThreadPoolExecutor(2) as pool:
        found = [gf.fit_many(X, outputs, auto=True, executor=pool, checkpoint=tmp_path)]
    found.append(gf.fit_many(X, outputs, auto=True, devices=jax.devices()))
    min(tmp_path.glob("chunk-*")).unlink()
    solved.clear()
    found.append(gf.fit_many(X, outputs, auto=True, checkpoint=tmp_path))
    assert solved == [1]
    for j, solo in enumerate(alone):
        expected = solo.predict(points)
        for gps in found:
            own = gps[j].predict(points)
            assert (np.abs(own.mean - expected.mean) <= 0.1 * expected.std).all()
            np.testing.assert_allclose(own.std, expected.std, 0.1)
        assert str(found[2][j].report) == str(found[0][j].report)
    with pytest.raises(ValueError, match="other data or options"):
        gf.fit_many(X, outputs, checkpoint=tmp_path)


@pytest.mark.parametrize("workers", [1, 5])
def test_an_executors_chunks_suit_its_workers(solved, workers):
    with ThreadPoolExecutor(workers) as pool:
        gf.fit_many(X, Y, executor=pool)
    assert solved == [10 // workers] * 4 * workers


@pytest.mark.parametrize("search", ["full", "fast"])
@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_a_screen_is_factorised_once_however_many_chunks_use_it(monkeypatch, solved, search):
    def counting(jobs, run=solving.run):
        screened.extend(len(job.request.candidates) for job in jobs if isinstance(job.request, Screen))
        run(jobs)

    screened, outputs = [], np.column_stack([Y[:, :7], np.ones(len(X)), Y[:, 7:]])
    monkeypatch.setattr(solving, "run", counting)
    whole = gf.fit_many(X, outputs, search=search)
    with ThreadPoolExecutor(3) as pool:
        spread = gf.fit_many(X, outputs, search=search, executor=pool)
    assert len(solved) == 1 + 12
    assert sum(screened[1:]) == screened[0]
    np.testing.assert_allclose(spread.beta, whole.beta, 0, 1e-9)


def test_a_chunk_that_memory_cannot_hold_is_halved(monkeypatch, local):
    def cramped(requests, solve=dispatch.solve):
        if len(requests) > 12:
            raise MemoryError
        return solve(requests)

    monkeypatch.setattr(dispatch, "solve", cramped)
    np.testing.assert_allclose(gf.fit_many(X, Y).beta, local.beta, 0, 1e-6)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_lost_dask_client_is_named_with_the_checkpoint(tmp_path, monkeypatch, local):
    from distributed import Client, LocalCluster

    def add_then_close(store, *chunk, add=dispatch.Checkpoint.add):
        add(store, *chunk)
        client.close()

    setup = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**setup, local_directory=str(tmp_path)) as cluster, Client(cluster) as client:
        with (
            monkeypatch.context() as patch,
            pytest.raises(RuntimeError, match=r"Dask client was closed.*checkpoint .*run: repeat"),
        ):
            patch.setattr(dispatch.Checkpoint, "add", add_then_close)
            gf.fit_many(X, Y, executor=client, checkpoint=tmp_path / "run")
        with pytest.raises(RuntimeError, match=r"Dask client was closed.*pass checkpoint="):
            gf.fit_many(X, Y, executor=client)
    assert any(tmp_path.glob("run/chunk-*"))
    np.testing.assert_allclose(gf.fit_many(X, Y, checkpoint=tmp_path / "run").beta, local.beta, 0, 1e-6)


@posix
def test_a_forking_pool_is_refused():
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match="spawn"):
        gf.fit_many(X, Y, executor=pool)


@posix
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    many = waves(X, 400)
    setup = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**setup, local_directory=str(tmp_path)) as cluster, Client(cluster) as client:
        victim, killed_at = min(client.run(os.getpid).values()), []

        def kill_once_under_way():
            wait_for(lambda: any(tmp_path.glob("run/chunk-*")))
            os.kill(victim, signal.SIGKILL)
            killed_at.append(len(list(tmp_path.glob("run/chunk-*"))))

        killer = threading.Thread(target=kill_once_under_way)
        killer.start()
        gps = gf.fit_many(X, many, executor=client.get_executor(), checkpoint=tmp_path / "run")
        killer.join()
    assert killed_at[0] < len(list(tmp_path.glob("run/chunk-*"))), "the worker must die mid-run"
    np.testing.assert_allclose(gps.deviance, gf.fit_many(X, many).deviance, 0, 1e-6)


@posix
def test_a_killed_run_resumes(tmp_path, solved):
    code = f"""
        import gpjax_fit as gf
        from support import runs, waves
        X, _ = runs()
        gf.fit_many(X, waves(X, 400), checkpoint={str(tmp_path)!r})
    """
    with subprocess.Popen(script(code)) as child:
        wait_for(lambda: any(tmp_path.glob("chunk-*")))
        child.kill()
    finished = sum(len(dict(np.load(path, allow_pickle=False))["index"]) for path in tmp_path.glob("chunk-*"))
    resumed = gf.fit_many(X, waves(X, 400), checkpoint=tmp_path)
    assert 0 < finished == 400 - sum(solved) < 400
    np.testing.assert_allclose(resumed.deviance, gf.fit_many(X, waves(X, 400)).deviance, 0, 1e-6)


def test_a_torn_file_is_redone_and_nothing_else(tmp_path, local, solved):
    gf.fit_many(X, Y, checkpoint=tmp_path)
    chunks = sorted(tmp_path.glob("chunk-*"))
    for torn in (chunks[1], tmp_path / "gpjax-fit-manifest.npz"):
        torn.write_bytes(torn.read_bytes()[:200])
    solved.clear()
    np.testing.assert_allclose(gf.fit_many(X, Y, checkpoint=tmp_path).beta, local.beta, 0, 1e-6)
    assert sum(solved) == 40 / len(chunks)
    solved.clear()
    assert str(gf.fit_many(X, Y, checkpoint=tmp_path)[7].report) == str(local[7].report)
    assert solved == []


@pytest.mark.parametrize(
    "change", [{"Y": Y[:, :4] + 1e-9}, {"X": X[::-1]}, {"seed": 1}, {"nug_thres": 21}, {"noise": 1}]
)
def test_a_checkpoint_of_another_run_is_refused(tmp_path, change):
    gf.fit_many(X, Y[:, :4], checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="other data or options"):
        gf.fit_many(**{"X": X, "Y": Y[:, :4], "checkpoint": tmp_path} | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@posix
def test_a_terminal_shows_a_bar_and_ctrl_c_stops_the_work():
    import pty
    import termios

    code = """
        import signal, warnings, gpjax_fit as gf
        from support import runs, waves
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, _ = runs()
        try:
            gf.fit_many(X, waves(X, 100_000))
        except KeyboardInterrupt:
            print("stopped", len(gf.fit_many(X, waves(X, 3))))
    """
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with subprocess.Popen(script(code), stdout=subprocess.PIPE, stderr=theirs, text=True) as child:
        os.close(theirs)
        try:
            shown = b""
            while b"/100000" not in shown:
                shown += os.read(ours, 1000)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0].split() == [
                "stopped",
                "3",
            ]  # the whole takes many minutes
        finally:
            child.kill()
            os.close(ours)
