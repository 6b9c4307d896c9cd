"""gpjax-fit check"""

import os
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from gpjax_fit.batch.emulators import Emulators
from gpjax_fit.cli import machine, main, trials
from gpjax_fit.cli.commands import check
from gpjax_fit.execution import eigensolver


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


@pytest.mark.timeout(900)  # it compiles every kind of fit, for both mappings
@pytest.mark.parametrize("mapping", ["cpu", "wide"])
def test_a_sound_set_up_passes(mapping, monkeypatch, capsys):
    monkeypatch.setenv("GPJAX_FIT_MAPPING", mapping)
    assert main(["check"]) == 0
    out = capsys.readouterr().out
    assert f"numpy {np.__version__}" in out
    assert f"Mapping:  {mapping}" in out
    assert out.count("  ok\n") == 4
    assert re.findall(r"(?m)^(.{11}).*  ok  \(", out) == [
        "48 runs    ",
        "140 runs   ",
        "average    ",
        "neighbours ",
        "field      ",
        "calibration",
    ]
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


def test_a_fault_that_shows_only_in_larger_work_fails(monkeypatch, capsys):
    def wrong(*args, real=trials._fit_and_predict, **options):
        found = real(*args, **options)
        return SimpleNamespace(mean=found.mean + 0.01, std=found.std)

    monkeypatch.setattr(trials, "basic_trials", list)
    monkeypatch.setattr(trials, "_fit_and_predict", wrong)
    assert main(["check"]) == 1
    assert "mismatch with the expected result in: average, neighbours." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("version", "said"),
    [
        ((11, 4, 5), r"11\.4\.5, whose eigensolver is the slow one.*nvidia-cusolver-cu12>=11\.7\.1"),
        ((12, 0, 4), r"12\.0\.4, whose eigensolver takes batches"),
        (None, "not found"),
    ],
)
def test_cusolvers_version_is_printed_with_what_it_means(version, said, monkeypatch, capsys):
    monkeypatch.setattr(eigensolver, "cusolver_version", lambda: version)
    gpu = SimpleNamespace(platform="gpu")
    monkeypatch.setattr(check, "devices", SimpleNamespace(current_device=lambda: gpu, is_wide=lambda: True))
    check._describe()
    assert re.search(f"cuSOLVER: {said}", capsys.readouterr().out)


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
