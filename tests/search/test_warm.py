"""`refit="warm"`: which optima it follows, when it explores, and what it asks of the device."""

import numpy as np
import pytest
from support import UNIT, runs, waves

import gpjax_fit as gf
from gpjax_fit import simulators
from gpjax_fit.execution import jobs
from gpjax_fit.search import warm
from gpjax_fit.search.history import optima
from gpjax_fit.search.requests import Descents, Stop

pytestmark = pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")


def descents(*ends):
    """A table of descents in one parameter, each of which ends at its own row number."""
    return np.array([[0.0, row, deviance, 5, stop] for row, (deviance, stop) in enumerate(ends)])


def test_the_distinct_optima_that_are_close_enough_are_followed():
    table = descents(
        (7.0, Stop.OUTRUN),
        (3.01, Stop.CONVERGED),
        (3.0, Stop.CONVERGED),
        (4.0, Stop.MERGED),
        (50.0, Stop.CONVERGED),
        (np.inf, Stop.NOT_FINITE),
    )
    assert optima(table) == ([2, 0, 4], [3.0, 7.0, 50.0])
    known, used = warm.worth_following([table, descents((1.0, Stop.CONVERGED))], 1)
    assert [own[flags, 0].tolist() for own, flags in zip(known, used, strict=True)] == [[2, 0], [0]]


def test_a_refit_only_descends_and_explores_when_a_run_surprises_it():
    X, y = runs(23)
    gp = gf.fit(X[:22], y[:22], bounds=UNIT)
    expected = gp.predict(X[22:])
    for deviations, explores in ((0.0, False), (30.0, True)):
        requests = []
        with jobs.observed(requests.append):
            gp.update(X[22:], expected.mean + deviations * expected.std)
        assert {type(request) for request in requests} == {Descents}
        assert (len(requests) > 1) == explores


def test_a_loop_of_refits_keeps_up_with_full_fits_and_each_output_is_as_alone():
    X = gf.maximin_lhd(32, 2)
    Y = np.column_stack([waves(X, 3), *(f(X) for f in simulators.ALL if f.d == 2)])
    gps, gaps = gf.fit_many(X[:20], Y[:20], bounds=UNIT), []
    alone = gps[-1]
    for n in range(20, 32):
        gps, alone = gps.update(X[n : n + 1], Y[n : n + 1]), alone.update(X[n], Y[n, -1])
        gaps.append(gps.deviance - gf.fit_many(X[: n + 1], Y[: n + 1], bounds=UNIT).deviance)
        assert len(gps[-1].report) == len(alone.report)
        assert gps.deviance[-1] == pytest.approx(alone.deviance, abs=1e-4)
    assert np.mean(np.array(gaps) < 0.5) >= 0.95
