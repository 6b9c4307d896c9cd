import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from gpjax_fit.cli import main


@pytest.fixture
def screen(tmp_path, monkeypatch):
    """Run a command with both streams on one file, as on a terminal, and return what a person would see."""
    monkeypatch.chdir(tmp_path)

    def screen(command, status=0):
        with open("screen.txt", "w", encoding="utf-8") as file, redirect_stdout(file), redirect_stderr(file):
            code = main(shlex.split(command.removeprefix("gpjax-fit ")))
        text = Path("screen.txt").read_text("utf-8")
        assert status in (code, None), text
        return text

    return screen
