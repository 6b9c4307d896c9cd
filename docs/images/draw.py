"""Draw the README's pictures from a made-up simulator: a mass that rings on a damped spring."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import gpjax_fit as gf

FOLDER = Path(__file__).parent
TIMES = np.linspace(0, 2, 161)
INPUTS = {"damping": gf.Real(0.5, 3), "stiffness": gf.Real(20, 90)}
TRUTH, SD = np.array([[1.2, 62.0]]), 0.08
DPI = 80


def simulate(X):
    damping, stiffness = X.T[:, :, None]
    return np.exp(-damping * TIMES) * np.cos(np.sqrt(stiffness - damping**2) * TIMES)


X = gf.initial_design(14, INPUTS)
field = gf.fit_field(X, pd.DataFrame(simulate(X), columns=[f"time={t:g}" for t in TIMES]), inputs=INPUTS)

figure, ax = pyplot.subplots(figsize=(8, 3.4), layout="constrained")
field.plot(TRUTH[0], ax=ax)
ax.plot(TIMES, simulate(TRUTH)[0], "k--", linewidth=1, label="the simulator", zorder=5)
ax.set_ylabel("displacement")
ax.legend()
figure.savefig(FOLDER / "field.png", dpi=DPI)

observed = np.full(len(TIMES), np.nan)
measured = np.arange(8, len(TIMES), 12)
observed[measured] = simulate(TRUTH)[0, measured] + np.random.default_rng(0).normal(0, SD, len(measured))
posterior = gf.calibrate(field, observed, SD)
pair = posterior.plot()[1]
pair.plot(*TRUTH[0], "r+", markersize=12, label="true values")
pair.legend()
pyplot.savefig(FOLDER / "calibration.png", dpi=DPI)
