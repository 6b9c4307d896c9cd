"""gpjax-fit check"""

import os
import sys

import numpy as np
import pytest

from gpjax_fit.batch.emulators import Emulators
from gpjax_fit.cli import machine, main


@pytest.fixture
def card(tmp_path, monkeypatch):
    """An nvidia-smi that knows of one card."""
    if sys.platform == "win32":
        pytest.skip("needs a POSIX shell")

    def install(driver="580.65.06", capability="8.0", plugins=None, **variables):
        program = tmp_path / "nvidia-smi"
        name = "GPU 0: Tesla X (UUID: GPU-1)"
        program.write_text(f'#!/bin/sh\n[ "$1" = -L ] && echo "{name}" || echo "{driver}, {capability}"\n')
        program.chmod(0o755)
        monkeypatch.setattr(machine, "_plugins", lambda: plugins or {})
        plain = {
            "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
            "JAX_PLATFORMS": "",
            "CUDA_VISIBLE_DEVICES": "0",
        }
        for name, value in (plain | variables).items():
            monkeypatch.setenv(name, value)

    return install


@pytest.mark.parametrize("mapping", ["cpu", "wide"])
def test_a_sound_set_up_passes(mapping, monkeypatch, capsys):
    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    assert main(["check"]) == 0
    out = capsys.readouterr().out
    assert f"numpy {np.__version__}" in out
    assert f"Mapping:  {mapping}" in out
    assert out.count("  ok\n") == 4
    assert os.environ["GPJAX_FIT_MAPPING"] == mapping
    assert "on the CPU" in out or mapping == "cpu"


@pytest.mark.parametrize("error", [1e-4, np.nan])
def test_a_wrong_prediction_fails(error, monkeypatch, capsys):
    def wrong(self, Xnew, predict=Emulators.predict):
        found = predict(self, Xnew)
        found.mean[7] += error
        return found

    monkeypatch.setattr(Emulators, "predict", wrong)
    assert main(["check"]) == 1
    assert "mismatch with the NumPy reference in: predictions." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("set_up", "remedy"),
    [
        ({}, '"gpjax-fit[cuda]"'),
        ({"capability": "7.0"}, '"gpjax-fit[cuda12]"'),
        ({"driver": "550.54.15"}, '"gpjax-fit[cuda12]"'),
        ({"plugins": {"jax-cuda12-plugin": "0.4.1"}}, "jax-cuda12-plugin is 0.4.1 but jaxlib is"),
        ({"JAX_PLATFORMS": "cpu"}, "JAX_PLATFORMS=cpu keeps it out"),
        ({"CUDA_VISIBLE_DEVICES": ""}, "CUDA_VISIBLE_DEVICES hides it"),
    ],
)
def test_an_idle_card_is_named_with_the_reason(card, set_up, remedy):
    card(**set_up)
    assert machine.idle_card().startswith("This machine has a GPU (Tesla X), but JAX is not using it.")
    assert remedy in machine.idle_card()
