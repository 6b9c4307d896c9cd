"""Where the memory budget comes from, and what happens when memory runs out."""

import sys
from types import SimpleNamespace

import jax
import pytest
from support import in_child

from gpjax_fit.execution import limits, memory
from gpjax_fit.execution.runtime import computing


@pytest.fixture(autouse=True)
def _no_caps(monkeypatch):
    for name in ("GPJAX_FIT_MEMORY", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)


def card(stats):
    return SimpleNamespace(platform="gpu", memory_stats=lambda: stats)


@pytest.mark.parametrize(
    ("text", "size"),
    [("8GB", 8e9), ("1.5 g", 1.5e9), ("512MiB", 2**29), ("64kb", 64e3), ("2e9", 2e9), ("4000000", 4e6)],
)
def test_the_variable_takes_sizes_as_people_write_them(text, size, monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MEMORY", text)
    monkeypatch.setattr(memory, "current_device", lambda: card({"bytes_limit": 60e9}))
    assert memory.budget() == size


@pytest.mark.parametrize("text", ["8", "lots", "-1GB", "0GB", "50%", "8 GB please", "nan"])
def test_other_sizes_are_refused(text, monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MEMORY", text)
    with pytest.raises(ValueError, match=r"GPJAX_FIT_MEMORY is .*such as 8GB"):
        memory.budget()


@pytest.mark.parametrize(
    ("stats", "variable", "size"),
    [
        ({"bytes_limit": 60e9}, "", 30e9),
        ({"bytes_limit": 3e9}, "8GB", 3e9),
        (None, "", 2e9),
        ({}, "8GB", 8e9),
    ],
)
def test_the_budget_comes_from_the_device(stats, variable, size, monkeypatch):
    monkeypatch.setenv("GPJAX_FIT_MEMORY", variable)
    monkeypatch.setattr(memory, "current_device", lambda: card(stats))
    assert memory.budget() == size


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "700"}),
        ("0::/slurm/job_1/step_0", {"slurm/job_1/memory.max": "700", "slurm/job_1/step_0/memory.max": "max"}),
        ("4:memory:/docker/abc\n0::/", {"memory/memory.limit_in_bytes": "700"}),
        (
            "4:cpu,memory:/a",
            {"memory/a/memory.limit_in_bytes": "700", "memory/memory.limit_in_bytes": "9000"},
        ),
    ],
)
def test_control_groups_of_both_versions(membership, files, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": membership}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(limits.cgroup_limits(tmp_path)) == 700


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "100"}, {"SLURM_MEM_PER_CPU": "25", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_a_slurm_job_is_refused_what_it_did_not_ask_for(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with computing(jax.devices("cpu")[0]), pytest.raises(MemoryError, match=r"800 MB.*105 MB.*--mem"):
        memory.require(1e8, "This")


def test_halving_stops_at_the_first_size_that_fits_and_hides_no_other_error():
    def call(size, most=5, error="RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes."):
        tried.append(size)
        if size > most:
            raise jax.errors.JaxRuntimeError(error)
        return size

    tried = []
    assert (memory.halving(call, 32), tried) == (4, [32, 16, 8, 4])
    with pytest.raises(MemoryError, match=r"smallest pieces.*neighbors"), computing():
        memory.halving(lambda size: call(size, 0), 4)
    tried = []
    with pytest.raises(RuntimeError, match=r"INTERNAL"), computing():
        memory.halving(lambda size: call(size, 0, "INTERNAL: something else"), 4)
    assert tried == [4]


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced ulimit -v")
def test_under_ulimit_a_large_fit_is_a_memory_error_and_a_small_one_works():
    printed = in_child("""
        import pathlib, resource, numpy as np, gpjax_fit as gf
        from support import runs
        gf.fit(*runs())
        used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 7 * 10**8, resource.RLIM_INFINITY))
        X = np.random.default_rng(0).random((9000, 2))
        gp, points = gf.fit(*runs()), np.tile(X, (2, 1))
        for attempt in (lambda: gf.fit(X, X[:, 0] ** 2), lambda: gp.covariance(points[:10_000])):
            try:
                attempt()
            except MemoryError as error:
                print(error)
        print(gf.fit(*runs()).sigma2 > 0)
    """).splitlines()
    assert "9,000 runs needs at least" in printed[0]
    assert "10,000 points needs at least" in printed[1]
    assert all("raise ulimit -v" in line for line in printed[:2])
    assert printed[2] == "True"
