"""The 17 cases that R's GPfit 1.0-8 computed."""

import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
from support import correlation

import gpjax_fit as gf

CASES = json.loads((Path(__file__).parents[1] / "data" / "gpfit_cases.json").read_text())
pytestmark = [
    pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['problem']}-{len(c['y'])}-{c['corr']}"),
    pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning"),  # many of these are poor fits, in R too
]


def options(case):
    corr = case["corr"]
    if corr["type"] == "matern":
        return {"corr": gf.Matern(corr["nu"]), "nug_thres": case["nug_thres"]}
    family = gf.Gaussian() if corr["power"] == 2 else gf.PowerExponential(corr["power"])
    return {"corr": family, "nug_thres": case["nug_thres"]}


def exact_mse(gp, Xnew):
    """The MSE over σ² without a nugget, solved in 40 digits."""
    R, r = (correlation(gp.corr, gp.beta, gp.X, points) for points in (gp.X, Xnew))
    with mpmath.workdps(40):
        inverse, one = mpmath.matrix(R.tolist()) ** -1, mpmath.ones(len(R), 1)
        by_one = inverse * one
        columns = [mpmath.matrix(column.tolist()) for column in r.T]
        return np.array(
            [1 - (c.T * (inverse * c))[0] + (1 - (c.T * by_one)[0]) ** 2 / sum(by_one) for c in columns],
            float,
        )


def test_deviance_and_nugget(case):
    X, y = case["X"], case["y"]
    np.testing.assert_allclose(gf.deviance(case["betas"], X, y, **options(case)), case["deviances"], 0, 1e-4)
    fits = [gf.fit(X, y, beta=beta, **options(case)) for beta in case["betas"]]
    np.testing.assert_allclose([gp.deviance for gp in fits], case["deviances"], 0, 1e-4)
    np.testing.assert_allclose([gp.delta for gp in fits], case["deltas"], 1e-4)


def test_predictions(case):
    expected, spread = case["fit"], np.ptp(case["y"])
    gp = gf.fit(case["X"], case["y"], beta=expected["beta"], **options(case))
    assert gp.sigma2 == pytest.approx(expected["sigma2"], rel=1e-5)
    np.testing.assert_allclose(gp.predict(case["xnew"]).mean, expected["mean"], 0, 1e-7 * spread)
    np.testing.assert_allclose(
        gp.predict(case["xnew"], 5).mean, expected["mean_5_iterations"], 0, 1e-7 * spread
    )
    if expected["delta"] == 0:  # otherwise R leaves the nugget out of the paper's formula
        mse = gp.predict(case["xnew"]).mse
        # R's own values carry round-off of up to the condition number times eps.
        round_off = np.linalg.cond(correlation(gp.corr, gp.beta, gp.X, gp.X)) * np.finfo(float).eps
        np.testing.assert_allclose(mse, expected["mse"], 1e-6, round_off * gp.sigma2)
        np.testing.assert_allclose(mse, gp.sigma2 * exact_mse(gp, np.array(case["xnew"])), 1e-6)


def test_optimum(case):
    gp = gf.fit(case["X"], case["y"], **options(case))
    stuck = case["corr"]["type"] == "matern" and len(gp.beta) == 2  # R stays where R is the identity
    assert gp.deviance <= case["fit"]["deviance"] + (-5 if stuck else 0.01)
