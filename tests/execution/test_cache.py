"""Compiled programs are kept on disk, and nothing that happens to the folder changes a result."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from support import in_child, new_points, runs, script, waves

import gpjax_fit as gf
from gpjax_fit.execution import cache, cache_key, compiling
from gpjax_fit.execution.runtime import Program, computing, program
from gpjax_fit.model import deviance, linalg, nugget
from gpjax_fit.model.correlation import correlation

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
KEY = "a" * 64

# Prints a result, how many programs were traced, and how many were loaded.
CHILD = """
    import jax, numpy as np
    from gpjax_fit.execution.runtime import computing, program
    from gpjax_fit.model import linalg
    events, settings = [], dict(jax.config.values)
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    with computing():
        print(np.asarray(program()(linalg.cholesky)(np.eye(2), 3.0))[1, 1])
    print(*(any(word in event for event in events) for word in ("jaxpr_trace", "program_load")))
    assert all(jax.config.values[name] == value for name, value in settings.items())
"""
COMPILED, LOADED = ["2.0", "True", "False"], ["2.0", "False", "True"]


def environment(home, **variables):
    others = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return others | {"XDG_CACHE_HOME": str(home), **variables}


def child(home, **variables):
    return in_child(CHILD, env=environment(home, **variables), cwd=home.parent).split()


def test_a_second_process_loads_without_tracing_and_a_torn_entry_is_replaced(tmp_path):
    home = tmp_path / "home"
    assert child(home) == COMPILED
    (entry,) = (home / "gpjax-fit").iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    assert child(home) == COMPILED
    done = subprocess.run(script(CHILD), env=environment(home), capture_output=True, text=True, timeout=200)
    assert (done.stdout.split(), done.stderr) == (LOADED, "")


def test_a_loaded_fit_is_the_compiled_one(tmp_path):
    code = """
        import gpjax_fit as gf
        from support import new_points, runs
        import jax
        events = []
        jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
        gp = gf.fit(*runs(), search="fast")
        print(gp.deviance, gp.predict(new_points(5000)).mse.sum())
        print(any("backend_compile" in event for event in events))
    """
    first, second = (in_child(code, env=environment(tmp_path)).splitlines() for _ in range(2))
    assert first[0] == second[0]
    assert (first[1], second[1]) == ("True", "False")


def test_the_released_variables_choose_the_folder_and_what_jax_kept_is_not_stored_again(tmp_path):
    """A program that JAX's cache supplied would serialise without its machine code."""
    home, folder = tmp_path / "home", tmp_path / "jax"
    released = {"JAX_COMPILATION_CACHE_DIR": str(folder), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert child(home, **released) == COMPILED
    assert any(folder.glob("*-cache"))
    shutil.rmtree(folder / "gpjax-fit")
    assert child(home, **released) == COMPILED
    assert not (folder / "gpjax-fit").exists()
    assert not home.exists()


def test_an_edit_to_the_source_gives_new_programs(tmp_path):
    copy, home = tmp_path / "gpjax_fit", tmp_path / "home"  # the child finds it in its working folder
    shutil.copytree(Path(gf.__file__).parent, copy)
    assert child(home) == COMPILED
    with open(copy / "model" / "linalg.py", "a") as source:
        source.write("\n\ndef cholesky(R, delta):\n    return R + delta\n")
    assert child(home) == ["4.0", "True", "False"]


@pytest.mark.parametrize(
    ("ours", "enabled", "of_jax", "expected"),
    [
        ("", True, None, "home/gpjax-fit"),
        ("", True, "gs://bucket", "home/gpjax-fit"),
        ("", True, "jax", "jax/gpjax-fit"),
        ("", False, "jax", None),
        ("mine", False, "jax", "mine"),
        (" OFF", True, "jax", None),
    ],
)
def test_the_folder_follows_the_settings(ours, enabled, of_jax, expected, tmp_path, monkeypatch):
    settings = {"jax_enable_compilation_cache": enabled, "jax_compilation_cache_dir": of_jax}
    monkeypatch.setattr(type(jax.config), "values", settings)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("GPJAX_FIT_CACHE", ours)
    found = cache.folder()
    assert (found and tmp_path / found) == (expected and tmp_path / expected)


def test_a_folder_that_cannot_be_made_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPJAX_FIT_CACHE", str(tmp_path / "file" / "programs"))
    with computing():
        assert np.asarray(program()(linalg.cholesky)(np.eye(2), 3.0))[1, 1] == 2


def test_the_key_covers_whatever_changes_a_program(monkeypatch):
    def key(function=correlation, corr=gf.Matern(1.5), like=np.zeros(3)):  # noqa: B008
        return cache_key.program_key(jax.devices()[0], function, corr, jax.typeof(like))

    keys = [key(), key(linalg.cholesky), key(corr=gf.Matern(2.5)), key(corr=gf.PowerExponential(1.5))]
    keys += [key(like=np.zeros(4)), key(like=np.zeros(3, int))]
    assert key(corr=replace(gf.Matern(1.5))) == keys[0]
    with jax.default_matmul_precision("bfloat16"):
        keys.append(key())
    for name in ("_versions", "_processor"):
        monkeypatch.setattr(cache_key, name, lambda: ["another"])
        keys.append(key())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key())
    assert None not in keys
    assert len(set(keys)) == len(keys)


def test_a_constant_or_function_that_is_replaced_at_run_time_changes_the_key(monkeypatch):
    def key():
        return cache_key.program_key(jax.devices()[0], deviance.derivatives)

    usual = key()
    monkeypatch.setattr(nugget, "BRACKET", 0.1)
    assert key() not in (usual, None)
    monkeypatch.setattr(nugget, "cholesky", lambda R, delta: R)
    assert key() is None
    monkeypatch.undo()
    assert key() == usual


@pytest.mark.parametrize("mapping", ["cpu", "wide"])
def test_the_programs_of_each_kind_of_fit_have_keys(mapping, monkeypatch):
    def run(one, *args, real=Program._run):
        if one not in keys:
            keys[one] = compiling.key_of(one.function, one.static, args)
        return real(one, *args)

    keys, (X, y) = {}, runs()
    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    monkeypatch.setattr(Program, "_run", run)
    gf.fit_auto(X, y).predict(new_points(20_000))
    gf.fit_many(X, waves(X, 8)).predict(new_points(20_000))
    gf.fit(*runs(200), neighbors=10).predict(new_points())
    assert len(keys) >= 5
    assert not [one.function for one, key in keys.items() if key is None]


def test_what_another_process_could_not_recognise_has_no_key(monkeypatch):
    device = jax.devices()[0]
    assert cache_key.program_key(device, correlation)
    for unknown in (lambda x: x, environment, object()):
        assert cache_key.program_key(device, correlation, unknown) is None
    monkeypatch.setattr(gf, "_IMPORTED_AT", 0.0)  # as after an upgrade under a running process
    assert cache_key.program_key(device, correlation) is None


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:40] + b"?" + b[41:]])
def test_a_damaged_entry_is_not_read(tmp_path, damage):
    cache.write(tmp_path, KEY, b"program" * 9)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.read(tmp_path, KEY) is None


@posix
def test_entries_are_private_and_no_other_is_read(tmp_path, monkeypatch):
    folder = tmp_path / "programs"
    cache.write(folder, KEY, b"program")
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    entry.chmod(0o620)
    assert cache.read(folder, KEY) is None
    entry.chmod(0o600)
    assert cache.read(folder, KEY) == b"program"
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert cache.read(folder, KEY) is None


def test_the_entries_used_longest_ago_go_first_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(5000))
    for age, letter in enumerate("abc"):
        cache.write(tmp_path, letter * 64, bytes(1000))
        os.utime(tmp_path / f"{letter * 64}.program", (age, age))
    cache.read(tmp_path, "a" * 64)
    cache.write(tmp_path, "d" * 64, bytes(1000))
    assert sorted(path.name[:2] for path in tmp_path.iterdir()) == ["aa", "cc", "dd", "no"]


@posix
def test_racing_writers_never_show_a_reader_part_of_an_entry(tmp_path):
    contents = [bytes([k]) * 200_000 for k in range(4)]

    def race(content):
        return all(
            cache.write(tmp_path, KEY, content) or cache.read(tmp_path, KEY) in contents for _ in range(20)
        )

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(race, contents))
    assert len(list(tmp_path.iterdir())) == 1
