"""Each criterion against Monte Carlo, for mixtures and under transforms."""

from functools import partial

import mpmath
import numpy as np
import pytest
from scipy import stats

from gpjax_fit.design import criteria
from gpjax_fit.model.output import OutputCurve

DRAWS = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
MEANS, DEVIATIONS = np.array([-1.0, -0.2, 0.0, 0.6]), np.array([0.7, 0.4, 0.07, 1.0])

# For each member: its weight, its curve, and that curve written out.
MIXTURES = {
    "normal": [(1.0, OutputCurve(2.0, 1.5), lambda t: 2 + 1.5 * t)],
    "log": [(1.0, OutputCurve(0.0, 2.0, 0.6), lambda t: 2 * np.exp(0.6 * t))],
    "negative": [(1.0, OutputCurve(4.0, -2.0, -0.6), lambda t: 4 - 2 * np.exp(-0.6 * t))],
    "average": [
        (0.5, OutputCurve(0.0, 2.0, 0.3, 0.5), lambda t: 2 * (1 + 0.15 * t) ** 2),
        (0.3, OutputCurve(2.3, 0.8), lambda t: 2.3 + 0.8 * t),
        (0.2, OutputCurve(0.0, 1.7, 0.5), lambda t: 1.7 * np.exp(0.5 * t)),
    ],
}
CRITERIA = [
    partial(criteria.improvement, 1.9, 1.0),
    partial(criteria.improvement, 2.1, -1.0),
    criteria.mse,
    partial(criteria.contour, 2.1),
    partial(criteria.within, 1.9, 2.4),
    partial(criteria.within, -1e100, 2.0),
    partial(criteria.within, 2.0, 1e100),
]


def members(name, nudge=None):
    """`nudge`, (members, 2), is added to the means and to the logs of the deviations."""
    nudge = np.zeros((3, 2)) if nudge is None else nudge
    return [
        criteria.Marginal(weight, curve, MEANS + a, DEVIATIONS * np.exp(b))
        for (weight, curve, _), (a, b) in zip(MIXTURES[name], nudge, strict=False)
    ]


@pytest.mark.parametrize("name", MIXTURES)
def test_criteria_equal_monte_carlo(name):
    t = MEANS[:, None] + DEVIATIONS[:, None] * DRAWS

    def expected(h):
        return sum(weight * h(curve(t)).mean(axis=1, keepdims=True) for weight, _, curve in MIXTURES[name])

    mean = expected(lambda y: y)
    mse = expected(lambda y: (y - mean) ** 2)
    truths = [
        expected(lambda y: np.maximum(1.9 - y, 0)),
        expected(lambda y: np.maximum(y - 2.1, 0)),
        mse,
        expected(lambda y: np.maximum(1.96**2 * mse - (y - 2.1) ** 2, 0)),
        expected(lambda y: (y > 1.9) & (y < 2.4)),
        expected(lambda y: y < 2.0),
        expected(lambda y: y > 2.0),
    ]
    found = [np.exp(criterion(members(name))[0]) for criterion in CRITERIA]
    np.testing.assert_allclose(found, np.array(truths)[:, :, 0], 3e-3)


@pytest.mark.parametrize("name", MIXTURES)
def test_slopes_equal_differences(name):
    count = len(MIXTURES[name])
    nudges = 1e-6 * np.eye(2 * count).reshape(-1, count, 2)
    for criterion in CRITERIA:
        rises = [criterion(members(name, h))[0] - criterion(members(name, -h))[0] for h in nudges]
        np.testing.assert_allclose(
            criterion(members(name))[1].reshape(-1, 4), np.array(rises) / 2e-6, 1e-4, 1e-4
        )


def test_criteria_keep_their_digits_and_their_slope_far_from_the_mean():
    z = np.array([-5.0, -8.0, -40.0, -99.9, -100.1, -1e3, -1e7, 50.0])
    with mpmath.workdps(60):
        plain = [float(mpmath.log(mpmath.npdf(v) + v * mpmath.ncdf(v))) for v in map(mpmath.mpf, z)]
        chance = [float(mpmath.log(mpmath.ncdf(v) - mpmath.ncdf(v - 0.5))) for v in -np.abs(z)]
        bent = [
            float(mpmath.log(mpmath.ncdf(v) - mpmath.exp(0.5 - v) * mpmath.ncdf(v - 1)))
            for v in map(mpmath.mpf, z)
        ]

    def at(means, bend=0.0):
        return [criteria.Marginal(1.0, OutputCurve(0.0, 1.0, bend), means, np.ones(len(z)))]

    log, slopes = criteria.improvement(0.0, 1.0, at(-z))
    np.testing.assert_allclose(log, plain, 1e-12)
    np.testing.assert_allclose(slopes[0, 0, :-1], z[:-1], 0.1)
    log, slopes = criteria.improvement(1.0, 1.0, at(-z, 1.0))  # a lognormal
    np.testing.assert_allclose(log, bent, 1e-7, 1e-7)
    np.testing.assert_allclose(slopes[0, 0, :-1], z[:-1], 0.1)
    np.testing.assert_allclose(criteria.within(-0.5, 0.0, at(np.abs(z)))[0], chance, 1e-12)
    np.testing.assert_allclose(criteria.within(0.0, 0.5, at(-np.abs(z)))[0], chance, 1e-12)
