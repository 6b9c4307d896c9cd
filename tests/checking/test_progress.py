import threading
import time

import pytest
from support import runs

import gpjax_fit as gf
from gpjax_fit.checking import progress


@pytest.fixture
def slow(monkeypatch):
    """Makes 24 runs count as many, and each stage of their search outlast a line."""
    record = progress._Stages.__call__
    monkeypatch.setattr(progress._Stages, "__call__", lambda *given: (record(*given), time.sleep(0.1)))
    for name, value in {
        "SHOWN_FROM": 10,
        "QUICK_RUNS": 20,
        "WATCHED": (0, 0.01),
        "LOGGED": (0, 0.01),
    }.items():
        monkeypatch.setattr(progress, name, value)


@pytest.mark.parametrize("watched", [False, True])
def test_a_long_exact_fit_shows_its_stages_and_mentions_neighbours(slow, watched, monkeypatch, capsys):
    monkeypatch.setattr(progress, "is_watched", lambda: watched)
    gp = gf.fit(*runs())
    out, err = capsys.readouterr()
    assert not out and err.count('neighbors="auto"') == 1 and ("\r" in err) == watched
    assert "24 runs exactly: 0:0" in err and "screening 400 candidates" in err and "descents" in err
    assert any('neighbors="auto"' in note for note in gp.report.notes)
    assert not any("_report" in thread.name for thread in threading.enumerate())


def test_a_notebook_is_known_by_its_stream(monkeypatch, capsys):
    from ipykernel.iostream import OutStream

    assert not progress.is_watched()

    class Stream(OutStream):
        def __init__(self):
            pass

        def close(self):
            pass

    monkeypatch.setattr("sys.stderr", Stream())
    assert progress.is_watched()


def test_a_log_hears_nothing_where_neighbours_would_not_help(slow, capsys):
    gf.fit(*runs(18))
    assert not capsys.readouterr().err
