"""The guide's commands work as typed, in order. Its Python samples run with the other pages'."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpjax_fit as gf
from gpjax_fit.cli import main

GUIDE = Path(__file__).parents[2] / "docs" / "guide.md"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_the_commands_lead_to_a_good_emulator(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = "".join(re.findall(r"^```sh\n(.*?)^```$", GUIDE.read_text("utf-8"), re.MULTILINE | re.DOTALL))
    # Our own commands run in this process, which has their programs compiled.
    for k, part in enumerate(re.split(r"^gpjax-fit (.*)\n", script, flags=re.MULTILINE)):
        if k % 2:
            assert main(shlex.split(part)) == 0, capsys.readouterr().err
        else:
            subprocess.run(["sh", "-ec", part], check=True, timeout=60)
    out, err = capsys.readouterr()
    assert out.startswith("Verdict     The emulator of yield is very good")
    assert "warning" not in err

    temp, rate, mean, *_ = np.loadtxt("predictions.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(
        mean, 60 + 20 * np.sin(0.08 * (temp - 300)) * np.cos(np.log(rate) / 3), atol=0.2
    )
    assert len(gf.load("model.npz").y) == 28
    assert gf.load("both.npz")["cost"].predict(np.loadtxt("best.csv", delimiter=",", skiprows=1)).mean < 6.01
    assert "Calibration" in Path("calibration.html").read_text("utf-8")
    assert "Emulator of yield" in Path("report.html").read_text("utf-8")
