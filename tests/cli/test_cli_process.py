"""The command as a process of its own: start-up, pipes, locales and the compilation cache."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import gpjax_fit as gf
from gpjax_fit.cli.runs import NamedArray

RUNS = "x,β\n" + "".join(f"{i / 7},{(i / 7) ** 2}\n" for i in range(8))


@pytest.fixture
def python(tmp_path):
    def python(*args, stdout=subprocess.PIPE, **variables):
        env = {key: value for key, value in os.environ.items() if "CACHE" not in key}
        env |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), **variables}
        return subprocess.run(
            [sys.executable, *args],
            input=RUNS,
            stdout=stdout,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            cwd=tmp_path,
            env=env,
            timeout=120,
        )

    return python


@pytest.mark.parametrize(
    ("command", "status", "text"),
    [
        ("--help", 0, "predict"),
        ("fit --help", 0, "--target"),
        ("--version", 0, "gpjax-fit 0."),
        ("fit - --target x --corr matern:0", 2, "nu must be above 0"),
        ("fit - --target x y", 2, "repeat --target.\nRun 'gpjax-fit fit --help'"),
        ("show m.npz -o out", 2, "show has no flag -o.\nRun 'gpjax-fit show --help'"),
        ("design --runs 5 x=1-5", 2, "with a colon"),
        ("design --runs 5 x=0:5:log", 2, "a log scale needs"),
        ("fit - --target z", 1, "standard input has no column 'z'"),
    ],
)
def test_help_and_early_mistakes_do_not_wait_for_jax(python, command, status, text):
    done = python("-X", "importtime", "-m", "gpjax_fit", *command.split())
    assert done.returncode == status
    assert text in done.stdout + done.stderr
    assert "jaxlib" not in done.stderr
    assert "Traceback" not in done.stderr


def test_a_command_fills_the_cache_and_survives_a_closed_pipe_and_an_ascii_terminal(python, tmp_path):
    x = np.array([[0.1], [0.5], [0.9]])
    gf.fit(NamedArray(x, ("x",)), NamedArray(x**2, ("β",)), beta=[1.0]).save(tmp_path / "old.npz")
    reader, writer = os.pipe()
    os.close(reader)
    update = python(
        "-m", "gpjax_fit", "update", "old.npz", "-", "--refit=none", "--save=m.npz", stdout=writer
    )
    os.close(writer)
    assert update.returncode == 141
    assert update.stderr.endswith("Adding 8 runs...\n")
    assert any((tmp_path / "cache" / "gpjax-fit").iterdir())

    show = python("-m", "gpjax_fit", "show", "m.npz", PYTHONIOENCODING="ascii")
    assert (show.returncode, show.stderr) == (0, "")
    assert "\\u03b2" in show.stdout


# Ctrl-C arrives where Python cannot raise it: in a callback of the garbage collector, as JAX has one, or
# while the main thread is deep in compiled code. Or it arrives while a file is half written.
INTERRUPTED = """
import gc, hashlib, os, signal, sys, threading
from gpjax_fit.cli import main, replacing
from gpjax_fit.cli.commands import show

def press(*_):
    os.kill(os.getpid(), signal.SIGINT)

def collecting(args):
    gc.callbacks.append(press)
    gc.collect()
    gc.callbacks.clear()

def computing(args):
    threading.Timer(0.05, press).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def writing(args):
    with replacing.writing("out.csv", lambda file: True) as file:
        file.write(b"half")
        press()

signal.signal(signal.SIGINT, signal.default_int_handler)
show.run, sys.argv[1:] = globals()[sys.argv[1]], ["show", "model.npz"]
sys.exit(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C there")
@pytest.mark.parametrize("moment", ["collecting", "computing", "writing"])
def test_ctrl_c_always_stops_the_command(python, tmp_path, moment):
    (tmp_path / "out.csv").write_text("old")
    done = python("-c", INTERRUPTED, moment)
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "Interrupted.\n")
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path.is_file()} == {
        "out.csv": "old"
    }


def test_the_users_cache_folder_wins_and_an_unusable_one_is_harmless(python, tmp_path):
    command = "-m", "gpjax_fit", "fit", "-", "--target", "β", "--search", "fast"
    usable = python(*command, JAX_COMPILATION_CACHE_DIR="mine")
    assert any((tmp_path / "mine").rglob("*.program"))
    assert not (tmp_path / "cache").exists()
    (tmp_path / "cache").touch()
    unusable = python(*command)
    assert (unusable.returncode, unusable.stderr) == (0, usable.stderr)
