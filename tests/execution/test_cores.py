"""The library keeps to the cores that it was given, and refuses a fork where JAX would hang."""

import math
import os
import sys
import threading
import time

import pytest
from support import in_child

from gpjax_fit.execution import limits
from gpjax_fit.execution.runtime import computing, cores, in_parallel


@pytest.fixture
def big_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "cpu_quota", lambda: math.inf)
    for name in ("OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/box", {"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "800000 100000"}, 2),
        (
            "3:cpu,cpuacct:/docker/a",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_quotas_of_both_versions_of_control_groups(membership, files, quota, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": membership}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert limits.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(
    ("quota", "threads", "count"),
    [(0.5, "", 1), (2.5, "8", 3), (99, "4,2", 4), (99, "128", 64), (99, "0", 64), (99, "many", 64)],
)
def test_the_tightest_limit_decides(big_machine, quota, threads, count, monkeypatch):
    monkeypatch.setattr(limits, "cpu_quota", lambda: quota)
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    assert cores() == count


def test_a_limit_of_one_keeps_the_work_on_this_thread(big_machine, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with computing():
        used = in_parallel(lambda _: time.sleep(0.01) or threading.get_ident(), range(8))
    assert set(used) == {threading.get_ident()}


def test_a_joblib_worker_takes_only_its_share():
    printed = in_child("""
        import joblib
        from gpjax_fit.execution.limits import core_limit
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            print(*joblib.Parallel(2)(joblib.delayed(core_limit)() for _ in range(2)))
    """)
    assert printed.split() == ["1", "1"]


def test_the_limit_that_dask_sets_by_default_is_not_the_users(big_machine, monkeypatch):
    pytest.importorskip("distributed")
    for name, value in sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ").items():
        monkeypatch.setenv(name, str(value))
    assert cores() == 64
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    assert cores() == 4


FORK = """
    import multiprocessing, warnings, jax, numpy as np
    warnings.simplefilter("ignore")
    {parent}

    def work():
        {child}
        import gpjax_fit as gf
        from gpjax_fit.execution import forking
        forking.PATIENCE = {patience}
        try:
            return len(gf.fit(np.linspace(0, 1, 9), np.arange(9.0) ** 2, search="fast").y)
        except RuntimeError as error:
            return error

    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(work).get(150))
"""
USE = "jax.numpy.ones(3).sum().block_until_ready()"


@pytest.mark.skipif(sys.platform != "linux", reason="JAX cannot be forked elsewhere")
@pytest.mark.parametrize("parent", ["import gpjax_fit; jax.devices()", USE])
def test_a_fork_after_the_users_own_jax_call_is_refused(parent):
    assert "spawn" in in_child(FORK.format(parent=parent, child="", patience=1))


@pytest.mark.skipif(sys.platform != "linux", reason="JAX cannot be forked elsewhere")
@pytest.mark.parametrize(("child", "patience"), [("", 0), (USE, 60)])
def test_a_fork_before_any_jax_call_fits(child, patience):
    parent = "from gpjax_fit import fit, fit_many"
    assert in_child(FORK.format(parent=parent, child=child, patience=patience)) == "9\n"
