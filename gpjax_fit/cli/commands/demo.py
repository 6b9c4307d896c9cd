"""`gpjax-fit demo`: fit, test and draw an emulator of a built-in function."""

from argparse import Namespace
from typing import Any

import numpy as np

import gpjax_fit as gf
from gpjax_fit.cli import console, pictures
from gpjax_fit.cli.advice import CommandLineCaller
from gpjax_fit.cli.describing import describe
from gpjax_fit.cli.models import Model
from gpjax_fit.simulators import branin
from gpjax_fit.verdict.figures import NO_MATPLOTLIB, can_draw

_RUNS = 24
_TEST_POINTS = 1000


def run(args: Namespace) -> None:
    pictures.check_picture_path(args.output)
    console.tell(f"Fitting an emulator to {_RUNS} runs of Branin's function of two inputs...")
    X = gf.maximin_lhd(_RUNS, 2)
    gp = gf.fit(X, branin(X))

    points = np.random.default_rng(0).random((_TEST_POINTS, 2))
    truth = branin(points)
    rmse = np.sqrt(np.mean((gp.predict(points).mean - truth) ** 2))
    print(
        f"Test RMSE at {_TEST_POINTS} new points: {rmse:.4g} ({rmse / np.ptp(truth):.2%} of the range)\n",
        flush=True,
    )

    if can_draw():
        pictures.save_picture(lambda: _draw(gp), args.output)
    else:
        console.note(f"No picture was drawn. {NO_MATPLOTLIB}")
    model = Model(gp)
    describe(model, Namespace(json=False, folds=None), CommandLineCaller(model, None))


def _draw(gp: Any) -> Any:
    from matplotlib import pyplot

    _, axes = pyplot.subplots(1, 3, figsize=(13, 4.1), layout="constrained", gridspec_kw={"wspace": 0.06})
    gp.plot("level", resolution=150, ax=axes[0])
    gp.plot("level", response="std", resolution=150, cmap="magma_r", ax=axes[1])
    gp.cross_validate(20).plot(ax=axes[2])
    for ax, title in zip(
        axes, ["The emulator", "Its own estimate of its error", "Cross-validation"], strict=True
    ):
        ax.set_title(title)
    return axes
