"""`transform=`: the model is of the transformed output, and every result is in the user's units."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support import assert_methods_agree, new_points, runs

import gpjax_fit as gf

X, Z = runs(20)
Y, POINTS = 50 * np.exp(Z), new_points()


@pytest.fixture(scope="module")
def box_cox():
    return gf.fit(X, (4 + Z) ** 2.5, transform="boxcox")


def test_log_is_a_fit_of_the_logarithm():
    gp, plain = gf.fit(X, Y, transform="log"), gf.fit(X, np.log(Y))
    p, q = gp.predict(POINTS), plain.predict(POINTS)
    np.testing.assert_allclose(
        [*gp.beta, gp.mu, gp.sigma2], [*plain.beta, plain.mu, plain.sigma2], 1e-5, 1e-6
    )
    assert gp.deviance == pytest.approx(plain.deviance + 2 * np.log(Y).sum(), abs=1e-5)
    np.testing.assert_allclose(p.mean, np.exp(q.mean + q.mse / 2), 1e-6)
    np.testing.assert_allclose(p.mse, p.mean**2 * np.expm1(q.mse), 1e-4)
    np.testing.assert_allclose(p.interval(0.9), np.exp(q.interval(0.9)), 1e-6)
    np.testing.assert_allclose(q.interval(0.9)[1], q.mean + stats.norm.ppf(0.95) * q.std)
    np.testing.assert_allclose(
        gf.fit(X, Y, transform="log", backend="numpy").predict(POINTS).mean, p.mean, 1e-4
    )
    assert (gp.transform, plain.transform) == ("log", None)
    assert "modelled on a log scale" in str(gp)


def test_box_cox_finds_the_best_power(box_cox):
    y, power = box_cox.y, float(box_cox._fit.leader.named(box_cox._fit.runs)["power"])

    def profile(power):
        plain = gf.fit(X, (y**power - 1) / power)
        return plain.deviance - 2 * (power - 1) * np.log(y).sum(), plain

    deviance, plain = profile(power)
    assert power == pytest.approx(0.4, abs=0.1)
    assert box_cox.deviance == pytest.approx(deviance, abs=1e-4)
    assert deviance < min(profile(power - 0.05)[0], profile(power + 0.05)[0])
    np.testing.assert_allclose([box_cox.mu, box_cox.sigma2], [plain.mu, plain.sigma2], 1e-2)
    ends = np.array(plain.predict(POINTS).interval())
    np.testing.assert_allclose(box_cox.predict(POINTS).interval(), (1 + power * ends) ** (1 / power), 1e-3)


def test_its_methods_agree(box_cox, tmp_path):
    assert_methods_agree(box_cox, POINTS, tmp_path)


def test_an_interval_stays_positive_far_from_the_runs():
    gp = gf.fit(X, Z - Z.min() + 1e-3, transform="boxcox")
    low, high = pickle.loads(pickle.dumps(gp.predict(10 * POINTS - 5))).interval(0.999)
    assert (low > 0).all()
    assert (low < high).all()


@pytest.mark.parametrize("transform", ["log", "boxcox"])
def test_many_equal_each_and_update(transform):
    outputs = np.c_[Y, Y**0.3 + 1]
    gps = gf.fit_many(X[:19], outputs[:19], transform=transform, search="fast")
    for refit in ("none", "warm"):
        solo = gf.fit(X[:19], outputs[:19, 1], transform=transform, search="fast").update(
            X[19], outputs[19, 1], refit
        )
        together = gps.update(X[19], outputs[19], refit).predict(POINTS)
        np.testing.assert_allclose(
            np.array(together.interval())[..., 1], solo.predict(POINTS).interval(), 1e-5
        )
        np.testing.assert_allclose(solo.predict().mean, outputs[:, 1], 1e-3)


def test_known_noise_is_in_the_outputs_units():
    noise = (0.05 * Y) ** 2
    gp, plain = gf.fit(X, Y, transform="log", noise=noise), gf.fit(X, np.log(Y), noise=0.05**2)
    np.testing.assert_allclose(gp.predict(POINTS).interval(), np.exp(plain.predict(POINTS).interval()), 1e-4)


def test_a_constant_or_exactly_exponential_output():
    assert gf.fit(X, np.full(20, 0.3), transform="boxcox").predict(POINTS).mean == pytest.approx(0.3)
    gp = gf.fit(X, np.exp(X @ [9, -5]), transform="log", trend="linear")
    assert gp.status == "constant"
    np.testing.assert_allclose(gp.mu, [0, 9, -5], 0, 1e-12)
    np.testing.assert_allclose(gp.predict(POINTS).mean, np.exp(POINTS @ [9, -5]), 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda gp: gf.fit(X, np.append(0, Y[1:]), transform="log"),
            "positive outputs, but y is 0 or below in row 0",
        ),
        (lambda gp: gf.fit_many(X, np.c_[Y, -Y], transform="boxcox"), "Output 1 of Y is 0 or below"),
        (lambda gp: gp.update([0.5, 0.5], -1.0), "ynew is 0 or below in row 0"),
        (lambda gp: gf.fit(X, Y, transform="sqrt"), "transform must be one of"),
        (lambda gp: gf.fit(X, Y, transform="boxcox", backend="numpy"), 'For transform="boxcox"'),
        (lambda gp: gp.predict().interval(95), "level must lie between 0 and 1"),
    ],
)
def test_what_cannot_work_is_refused(box_cox, call, message):
    with pytest.raises(ValueError, match=message):
        call(box_cox)
