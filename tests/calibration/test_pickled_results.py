"""A pickled result names only what will keep its name."""

import io
import pickle

import numpy as np
from calibration_cases import SLOPES, linear, quietly
from scipy import stats

import gpjax_fit as gf


def round_trip(result):
    """Return the copy, and the names in our package that its pickle holds."""
    names = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    copy = Listing(io.BytesIO(pickle.dumps(result))).load()
    np.testing.assert_array_equal(copy.draws, result.draws)
    assert type(copy) is type(result) and str(copy) == str(result)
    return copy, {name.removeprefix("gpjax_fit.") for name in names if name.startswith("gpjax_fit")}


def test_a_posterior_keeps_its_prior_its_conditions_and_its_discrepancy():
    prior, conditions = {"x2": stats.norm(0.5, 0.2)}, {"x1": [0.2, 0.7]}
    observed, cov = [[0.2, 0.6], [0.7, 0.6]] @ SLOPES, 1e-3 * (np.eye(3) + 0.5)
    posterior = quietly(
        gf.calibrate, linear(), observed, cov=cov, conditions=conditions, discrepancy="learn", prior=prior
    )
    prior.clear()
    copy, names = round_trip(posterior)
    assert names == {"calibration.calibrating._unpickle", "batch.emulators._unpickle"}
    np.testing.assert_allclose(copy.predict().mean, posterior.predict().mean, 1e-6)


def test_a_match_keeps_its_cutoff_and_its_rank():
    match = gf.history_match(linear(), [0.4, 0.6] @ SLOPES, 0.02, cutoff=2, rank=2, draws=100)
    copy, names = round_trip(match)
    assert names == {"calibration.history_matching._unpickle", "batch.emulators._unpickle"}
    assert copy.share == match.share
    np.testing.assert_allclose(copy.implausibility([[0.1, 0.2]]), match.implausibility([[0.1, 0.2]]))
