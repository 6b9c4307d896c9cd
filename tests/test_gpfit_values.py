"""The 17 cases that R's GPfit 1.0-8 computed."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpjax_fit as gf

CASES = json.loads((Path(__file__).parent / "data" / "gpfit_cases.json").read_text())
pytestmark = pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['problem']}-{len(c['y'])}-{c['corr']}")


def options(case):
    corr = case["corr"]
    if corr["type"] == "matern":
        return {"corr": gf.Matern(corr["nu"]), "nug_thres": case["nug_thres"]}
    family = gf.Gaussian() if corr["power"] == 2 else gf.PowerExponential(corr["power"])
    return {"corr": family, "nug_thres": case["nug_thres"]}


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
        np.testing.assert_allclose(gp.predict(case["xnew"]).mse, expected["mse"], 1e-6)


@pytest.mark.filterwarnings("ignore:The fit learnt nothing")  # seven runs of a sine with five turns
def test_optimum(case):
    gp = gf.fit(case["X"], case["y"], **options(case))
    stuck = case["corr"]["type"] == "matern" and len(gp.beta) == 2  # R stays where R is the identity
    assert gp.deviance <= case["fit"]["deviance"] + (-5 if stuck else 0.01)
