"""An executor's workers report their devices, get chunks to suit, and are named if a card goes unused."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import runs, waves

import gpjax_fit as gf
from gpjax_fit.batch import dispatch, remote

X, _ = runs()

# It imports JAX as the workers start, before Dask applies their `env`.
SCRIPT = """
import sys, warnings
import numpy as np
from distributed import Client, LocalCluster
from gpjax_fit import fit_many
from gpjax_fit.batch import dispatch

def platforms():
    import jax
    return jax.config.values["jax_platforms"]

if __name__ == "__main__":
    chunked = dispatch.chunked
    dispatch.chunked = lambda *args: print("wide:", args[-1]) or chunked(*args)
    setup = dict(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    env = dict(word.split("=") for word in sys.argv[1:])
    with LocalCluster(**setup, env=env, local_directory=".") as cluster, Client(cluster) as client:
        x = np.linspace(0, 1, 9)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit_many(x, np.column_stack([x**2, x**3]), beta=[1.0], executor=client)
        print("platforms:", *client.run(platforms).values())
        print(*(one.message for one in caught), sep="\\n")
"""


def on_dask(folder, *worker_env, **own_env):
    pytest.importorskip("distributed")
    (folder / "script.py").write_text(SCRIPT)
    env = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    env |= {"GPJAX_FIT_MAPPING": "", "PYTHONPATH": os.pathsep.join(sys.path), **own_env}
    command = [sys.executable, "script.py", *worker_env]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def test_a_dask_worker_gets_its_own_platform_and_chunks_for_its_mapping(tmp_path):
    printed = on_dask(tmp_path, "JAX_PLATFORMS=cpu", "GPJAX_FIT_MAPPING=wide")
    assert "wide: True\nplatforms: cpu\n" in printed
    assert "GPU" not in printed


def test_a_dask_worker_that_was_meant_for_a_card_is_named_once(tmp_path):
    printed = on_dask(tmp_path, "JAX_PLATFORMS=cuda", "CUDA_VISIBLE_DEVICES=-1", JAX_PLATFORMS="cpu")
    assert "wide: False" in printed
    assert printed.count("The worker 0 (tcp://127.0.0.1:") == 1
    assert "was meant for a GPU (JAX_PLATFORMS=cuda), but is fitting on its CPU" in printed


@pytest.mark.parametrize(
    ("platforms", "visible", "sign"),
    [
        ("", "1", "CUDA_VISIBLE_DEVICES=1"),
        ("cuda,cpu", "", "JAX_PLATFORMS=cuda,cpu"),
        ("cpu", "1", None),
        ("", "-1", None),
        ("", "", None),
    ],
)
def test_what_shows_that_a_worker_was_meant_for_a_card(platforms, visible, sign, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", platforms)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.delenv("ROCR_VISIBLE_DEVICES", raising=False)
    assert remote._sign_of_a_card(None) == sign


@pytest.mark.parametrize(("mapping", "chunks"), [("cpu", 8), ("wide", 4)])
def test_threads_get_chunks_for_the_device_of_their_process(mapping, chunks, monkeypatch):
    solved, solve = [], dispatch.solve
    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    monkeypatch.setattr(dispatch, "CHUNK_OUTPUTS", 2)
    monkeypatch.setattr(dispatch, "solve", lambda requests: solved.append(requests) or solve(requests))
    with ThreadPoolExecutor(1) as pool:
        gf.fit_many(X, waves(X, 16), search="fast", executor=pool)
    assert len(solved) == chunks
