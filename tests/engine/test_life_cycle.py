"""A state machine takes each kind of emulator through updates, files, pickles and checkpoints.

One twin is only ever updated. The other is also saved, pickled, put in sets and resumed, and the two must
predict and warn alike. LIFE_CYCLES sets how many sequences each kind gets, for a longer run.
"""

import os
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from hypothesis.stateful import run_state_machine_as_test as run
from kind_suite import assert_close, fit_by, predictions
from support import runs, smooth

import gpjax_fit as gf
from gpjax_fit.data.options import Options
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds import recipe_for

ROOM = 12  # runs that a sequence may add, so that its fits share a few programs


def recipe(**options):
    return recipe_for(Options(missing="drop", **options))


# With neighbors=5, a fit is exact up to 20 runs. From 33 runs, refit="none" can extend a factor.
KINDS = {
    "exact": (recipe(search="fast"), 20),
    "extended": (recipe(search="fast", corr=gf.Matern(1.5)), 34),
    "neighbors": (recipe(neighbors=5, corr=gf.Matern(2.5)), 19),
    "auto": (recipe(auto=True), 20),
    "auto-neighbors": (recipe(auto=True, neighbors=5), 19),
    "partition": (recipe(auto=True), 20, lambda X: smooth(X) + 9 * (X[:, 0] > 0.5)),
    "varying-noise": (recipe(auto=True), 48, lambda X: X[:, 1] + 0.3 * X[:, 0] ** 4 * np.sin(1e6 * X.sum(1))),
    "multi-fidelity": (recipe_for(Options(missing="drop", auto=True), has_low=True), 6),
    "average": (
        Recipe("average", Options(missing="drop"), parts=(recipe(auto=True), recipe(search="fast"))),
        20,
    ),
}
NEW_RUNS = st.lists(
    st.sampled_from(["sound"] * 4 + ["repeat", "near", "failed", "wrong"]), min_size=1, max_size=3
)


def said_by(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.FitWarning)
        result = function()
    return result, sorted(str(one.message).removeprefix("Output 0: ") for one in caught)


class Life(RuleBasedStateMachine):
    def __init__(self, recipe, n, simulate=smooth):
        super().__init__()
        self.simulate = simulate
        self.recipe, self.n, self.folder = recipe, n, tempfile.TemporaryDirectory()

    def teardown(self):
        self.folder.cleanup()

    @initialize(seed=st.integers(0, 10**6))
    def fit(self, seed):
        self.rng, (X, _) = np.random.default_rng(seed), runs(self.n, seed % 5)
        self.kept, _ = said_by(lambda: fit_by(self.recipe, X, self.simulate(X) + 4))
        self.moved = self.kept

    def new_runs(self, sorts):
        X = self.rng.random((len(sorts), 2))
        for k, sort in enumerate(sorts):
            if sort in ("repeat", "near"):
                X[k] = self.rng.choice(self.kept.X) + 1e-3 * X[k] * (sort == "near")
        odd = {"failed": np.nan, "wrong": -999.0}
        return X, np.array([odd.get(sort, y) for sort, y in zip(sorts, self.simulate(X) + 4, strict=True)])

    @precondition(lambda self: len(self.kept.y) + 3 <= self.n + ROOM)
    @rule(sorts=NEW_RUNS, refit=st.sampled_from(["warm", "none", "full"]), resumed=st.booleans())
    def update(self, sorts, refit, resumed):
        (X, y), before = self.new_runs(sorts), self.kept
        self.kept, warned = said_by(lambda: before.update(X, y, refit))
        if resumed:
            folder, gps = tempfile.mkdtemp(dir=self.folder.name), gf.Emulators.combine([self.moved])
            for _ in range(2):
                self.moved, again = said_by(lambda: gps.update(X, y[:, None], refit, checkpoint=folder)[0])
                assert again == warned
        else:
            self.moved, again = said_by(lambda: self.moved.update(X, y, refit))
            assert again == warned
        if refit == "none":
            np.testing.assert_array_equal(self.kept.beta, before.beta)
        if refit == "full":
            fresh, again = said_by(lambda: fit_by(self.kept._fit.recipe, self.kept.X, self.kept.y))
            assert len(again) == len(warned)
            np.testing.assert_allclose(fresh.deviance, self.kept.deviance, atol=0.5)

    @rule()
    def save_and_load(self):
        self.moved.save(path := Path(self.folder.name) / "model.npz")
        self.moved = gf.load(path)

    @rule()
    def pickle_in_a_set(self):
        self.moved = pickle.loads(pickle.dumps(gf.Emulators.combine([self.kept, self.moved])))[1]

    @rule()
    def pickle_alone(self):
        self.moved = pickle.loads(pickle.dumps(self.moved))

    @invariant()
    def the_twins_agree(self):
        assert self.moved._fit.recipe == self.kept._fit.recipe
        assert self.moved.report.notes == self.kept.report.notes
        assert_close(predictions(self.moved), predictions(self.kept))


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_runs_and_recipe_give_the_same_predictions_and_warnings(kind):
    examples = int(os.environ.get("LIFE_CYCLES", 4))
    run(lambda: Life(*KINDS[kind]), settings=settings(max_examples=examples, stateful_step_count=12))
