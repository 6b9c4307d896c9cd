"""`fit_auto` on outputs whose noise varies tenfold over the box."""

import warnings

import numpy as np

import gpjax_fit as gf
from bench import functions
from bench.regions import smooth_fit
from bench.report import Report, geometric_mean, number, parser

TEST_POINTS = 4000
LOUDEST = 0.3  # the largest noise, as a share of the output's standard deviation
# A function, its numbers of sites and of replicates at each, and its noise, from 0 for the least to 1.
CASES = (
    ("linear", functions.forrester, 120, 1, lambda X: 1 - X[:, 0]),
    ("a hump", gf.simulators.log_sine, 30, 4, lambda X: np.sin(np.pi * X[:, 0]) ** 2),
    ("exponential", gf.simulators.branin, 120, 1, lambda X: (10 ** X[:, 0] - 1) / 9),
    ("radial", gf.simulators.franke, 40, 3, lambda X: np.sum(X**2, axis=1) / 2),
    ("a ramp", functions.park, 120, 1, lambda X: (2 * X[:, 1] - 0.5).clip(0, 1)),
    ("linear", functions.corner_peak, 60, 2, lambda X: X[:, 4]),
)


def one_design(f, sites: int, replicates: int, level, seed: int) -> list[float]:
    """Whether varying noise was found; then the coverage in each fifth and the RMSE, with it and without."""
    rng, X = np.random.default_rng(seed), np.repeat(gf.maximin_lhd(sites, f.d, seed), replicates, axis=0)
    points = rng.random((TEST_POINTS, f.d))
    points = points[np.argsort(level(points), kind="stable")]
    size = LOUDEST * f(points).std()
    y, new = (f(P) + size * (0.1 + 0.9 * level(P)) * rng.standard_normal(len(P)) for P in (X, points))
    gps = gf.fit_auto(X, y), smooth_fit(X, y)
    figures = [float("The noise varies" in gps[0].summary())]
    for gp in gps:
        found = gp.predict(points, include_noise=True)
        fifths = np.reshape(np.abs(found.mean - new) <= 2 * found.std, (5, -1)).mean(axis=1)
        figures += [fifths[0], fifths[-1], np.sqrt(np.mean((found.mean - f(points)) ** 2))]
    return figures


def main() -> None:
    options = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", gf.FitWarning)
    report, seeds = (
        Report("varying_noise", "Noise that varies", options),
        range(100, 101 if options.quick else 105),
    )
    report.text(
        f"The noise runs from {LOUDEST / 10:.0%} to {LOUDEST:.0%} of the output's spread. Each row "
        f"is the mean of {len(seeds)} designs, none used for tuning. The shares are of new noisy runs "
        "within ±2s, in the quietest and in the noisiest fifth of the box."
    )
    cases = CASES[: 1 if options.quick else None]
    found = np.array([np.mean([one_design(*case[1:], seed) for seed in seeds], axis=0) for case in cases])
    report.table(
        [
            "function, noise",
            "sites × replicates",
            "found",
            "quietest",
            "noisiest",
            "with even noise: quietest",
            "noisiest",
            "RMSE over that",
        ],
        [
            [
                f"{f.name}, {name}",
                f"{n} × {r}",
                *(f"{x:.0%}" for x in row[[0, 1, 2, 4, 5]]),
                number(row[3] / row[6]),
            ]
            for (name, f, n, r, _), row in zip(cases, found, strict=True)
        ],
    )
    for name, shares in (("quietest", found[:, 1]), ("noisiest", found[:, 2])):
        report.at_least(f"Mean share within ±2s in the {name} fifth", shares.mean(), 0.9)
        report.at_most(f"Mean share within ±2s in the {name} fifth", shares.mean(), 0.98)
    report.figure("RMSE over that with even noise, geometric mean", geometric_mean(found[:, 3] / found[:, 6]))
    report.finish()


if __name__ == "__main__":
    main()
