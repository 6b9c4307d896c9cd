"""A costly simulator that is emulated with the help of a cheaper one."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import UNIT, assert_methods_agree, correlation, new_points, runs, smooth

import gpjax_fit as gf
from gpjax_fit.cli import main
from gpjax_fit.engine.fits import Fit
from gpjax_fit.kinds.joint_model import evaluated

POINTS = new_points(300)


def coarse(X):
    return 0.8 * smooth(X) + 0.3 * X[:, 1] + 3


def cheap_fit(f=coarse, n=24, fit=gf.fit_auto, **options):
    X = gf.maximin_lhd(n, 2, 7)
    return fit(X, f(X), bounds=UNIT, **options)


@pytest.fixture(scope="module")
def cheap():
    return cheap_fit()


def rmse(gp, f=smooth):
    return np.sqrt(np.mean((gp.predict(POINTS).mean - f(POINTS)) ** 2))


def coverage(gp, f=smooth):
    found = gp.predict(POINTS)
    return np.mean(np.abs(found.mean - f(POINTS)) < 2 * found.std)


def test_one_component_is_the_joint_gaussian_process_of_both_simulators():
    """The two levels are conditioned at once here, with wide priors in place of the flat ones."""
    cheap, (X, y), new = cheap_fit(fit=gf.fit, corr=gf.Matern(1.5)), runs(6), new_points(7)
    fit = gf.fit_auto(X, y, low=cheap)._fit
    (corrected,) = fit.model.parts
    one = next(one for one in corrected.corrections if one.rho_spread)
    ratio = one.scale.units[0] / one.scale.units[1]
    rho = 1.25  # it is held there, since an uncertain ρ would not give a Gaussian process
    one = one._replace(weight=1.0, rho_centre=rho / ratio, rho_spread=0.0, rho_square=(rho / ratio) ** 2)
    gp = gf.Emulator(Fit(replace(corrected, corrections=(one,)), fit.recipe))

    every, wide = np.vstack([cheap.X, X, new]), 1e6
    costly = np.arange(len(every)) >= len(cheap.X)
    factor = np.where(costly, rho, 1.0)
    K = np.outer(factor, factor) * (wide + cheap.sigma2 * correlation(cheap.corr, cheap.beta, every, every))
    K += np.outer(costly, costly) * (wide + gp.sigma2 * correlation(gp.corr, gp.beta, every, every))
    K += np.diag(costly * (np.arange(len(every)) < 30) * gp.sigma2 * gp.delta)
    weights = np.linalg.solve(K[:30, :30], K[:30, 30:])
    assert_allclose(gp.predict(new).mean, np.append(cheap.y, y) @ weights, atol=1e-4)
    assert_allclose(gp.covariance(new), K[30:, 30:] - K[30:, :30] @ weights, atol=1e-6)


def test_a_few_costly_runs_suffice_and_are_reproduced(cheap):
    gp = gf.fit_auto(*runs(5), low=cheap)
    assert rmse(gp) < 0.1 * rmse(gf.fit_auto(*runs(5), bounds=UNIT)) and coverage(gp) > 0.9
    assert_allclose(gp.predict().mean, gp.y, atol=1e-4)
    assert gp.predict().std.max() < 0.02 * gp.predict(POINTS).std.mean()
    assert "builds on a cheap emulator (24 runs): it is 1.2" in gp.summary()
    assert_array_equal(gp.bounds, UNIT)


def test_the_cheap_emulators_error_is_in_the_error_bar():
    rough = cheap_fit(smooth, 9)  # the same simulator, so there is no discrepancy at all
    gp = gf.fit_auto(rough.X[:5], rough.y[:5], low=rough)
    assert rmse(gp) > 0.05
    assert_allclose(gp.predict(POINTS).std.mean(), rough.predict(POINTS).std.mean(), 0.15)


def test_leaving_out_equals_fitting_without(cheap):
    fit = gf.fit_auto(*runs(7), low=cheap)._fit
    (model,) = fit.model.parts
    without = replace(model, runs=fit.runs.subset(np.arange(2, 7)))
    assert_allclose(model.leave_out(np.arange(2), [[0, 1]]), without.predict(fit.runs.X[:2]), 1e-3, 1e-6)


@pytest.mark.parametrize(("n", "designs"), [(6, 6), (20, 1)])
def test_a_useless_cheap_simulator_does_no_harm_and_the_summary_says_so(n, designs):
    """Six runs can agree with it by chance, so there it is the typical design that counts."""
    useless = cheap_fit(lambda X: np.sin(9 * X[:, 0] - 7 * X[:, 1]), 32)
    gps = [gf.fit_auto(*runs(n, seed), low=useless) for seed in range(designs)]
    assert np.mean([rmse(gp) / rmse(gf.fit_auto(gp.X, gp.y, bounds=UNIT)) for gp in gps]) < 1.1
    assert np.mean(["no help" in gp.summary() for gp in gps]) > 0.5


def test_other_units_and_a_factor_that_varies_are_found(cheap, tmp_path):
    X, y = runs(6)
    assert rmse(gf.fit_auto(X, -1e9 * y, low=cheap), lambda X: -1e9 * smooth(X)) < 0.05e9

    def wide(X):
        return np.exp(3 * smooth(X))

    gp = gf.fit_auto(
        X,
        wide(X),
        low=cheap_fit(lambda X: wide(X) * np.exp(X[:, 0]), 32, gf.fit, transform="log", corr=gf.Matern(2.5)),
    )
    assert gp.transform == "log" and "its logarithm is" in gp.summary()
    assert np.median(np.abs(gp.predict(POINTS).mean / wide(POINTS) - 1)) < 0.1
    assert_methods_agree(gp, new_points(5), tmp_path)


def test_levels_stack_and_one_file_holds_them_all(cheap, tmp_path):
    X = gf.maximin_lhd(12, 2, 3)
    middle = gf.fit_auto(X, smooth(X) + 0.2 * X[:, 0] ** 2, low=cheap)
    gp = gf.fit_auto(*runs(4), low=middle)
    assert rmse(gp) < 0.05 and coverage(gp) > 0.9
    assert "12 runs, which builds on one of 24 runs" in gp.summary()
    assert_methods_agree(gp, new_points(5), tmp_path)

    with np.load(tmp_path / "agree.npz") as arrays:
        np.savez(tmp_path / "cut.npz", **{name: arrays[name] for name in arrays if name != "low_index"})
    with pytest.raises(ValueError, match="lacks its cheap emulator"):
        gf.load(tmp_path / "cut.npz")


@pytest.mark.parametrize(
    "options", [{"neighbors": 5, "corr": gf.Matern(2.5)}, {"trend": "quadratic", "transform": "log"}]
)
def test_any_cheap_emulator_serves_on_any_bounds(options):
    gp = gf.fit_auto(*runs(6), low=cheap_fit(n=32, fit=gf.fit, **options), bounds=[[-1, 2], [0, 3]])
    assert rmse(gp) < 0.1 and coverage(gp) > 0.8
    U, V, step = new_points(4) / 3, new_points(7)[4:] / 3, 1e-5 * np.eye(2)[1]
    joint = gp._fit.model.joint(V)
    found, above, below = (evaluated(joint, U + h, not np.any(h), 9) for h in (0, step, -step))
    for own, a, b in zip(found, above, below, strict=True):
        assert_allclose(own[:, 2], (a - b)[:, 0] / 2e-5, 1e-3, 1e-4 * np.abs(own[:, 2]).max())


def test_an_input_or_a_level_that_only_the_cheap_runs_explored_keeps_its_effect():
    inputs = {"rate": gf.Real(1, 100, log=True), "metal": gf.Categorical(["steel", "brass", "tin"])}

    def f(rows):
        return np.sin(np.log(rows[:, 0].astype(float))) + (rows[:, 1] == "tin")

    X, few = gf.initial_design(24, inputs), np.array([[2, "steel"], [9, "steel"], [70, "steel"]], object)
    gp, tin = gf.fit_auto(few, f(few) + 0.5, low=gf.fit(X, f(X), inputs=inputs)), [[20, "tin"]]
    assert_allclose(gp.predict(tin).mean, f(np.array(tin, object)) + 0.5, atol=0.05)
    assert not gp.predict(tin).outside.any() and "Constant input" not in gp.summary()
    assert gp.sensitivity(samples=64).total[1] > 0.1


def test_noise_in_the_costly_runs_is_taken_as_given_or_estimated(cheap):
    X, y = runs(32)
    y = y + 0.1 * np.random.default_rng(0).standard_normal(32)
    for options in ({}, {"noise": 0.01}, {"noise_shape": np.ones(32)}):
        gp = gf.fit_auto(X, y, low=cheap, **options)
        noise = gp.predict(POINTS, include_noise=True).mse - gp.predict(POINTS).mse
        assert rmse(gp) < 0.05 and 0.004 < noise.mean() < 0.02


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
@pytest.mark.parametrize("n", [6, 20])
@pytest.mark.parametrize(("value", "noise"), [(-1.0, None), (9.0, [0.01])])
def test_an_update_without_a_refit_keeps_beta_when_the_scale_or_the_noise_changes(n, value, noise, tmp_path):
    cheap, X = cheap_fit(lambda X: np.exp(smooth(X))), runs(n)[0]
    gp = gf.fit_auto(X, np.exp(1.3 * smooth(X) + 0.2 * X[:, 0] ** 2), low=cheap)
    assert "logarithm" in gp.summary()
    grown = gp.update([[0.31, 0.62]], [value], "none", noise=noise)
    assert_array_equal(grown.beta, gp.beta)
    before, after = (abs(one.predict([[0.31, 0.62]]).mean[0] - value) for one in (gp, grown))
    assert after < before
    grown.save(tmp_path / "grown.npz")
    assert_allclose(gf.load(tmp_path / "grown.npz").predict(POINTS).mean, grown.predict(POINTS).mean)


def test_suggestions_lower_the_error_and_a_loop_converges(cheap):
    gp = gf.fit_auto(*runs(4), low=cheap)
    picks = gp.suggest(3, "imse")
    variances = [gp.update(X, smooth(X), "none").predict(POINTS).mse.mean() for X in (picks, new_points(3))]
    assert variances[0] < variances[1]
    for _ in range(8):
        X = gp.suggest()
        gp = gp.update(X, smooth(X))
    grid = np.random.default_rng(0).random((100_000, 2))
    assert gp.y.min() < smooth(grid).min() + 1e-3 and rmse(gp) < 0.02


def test_a_crowd_of_costly_runs_does_no_harm(cheap):
    X, y = runs(10)
    crowd = 0.4 + np.random.default_rng(0).normal(size=(22, 2)) * np.geomspace(1e-2, 1e-6, 22)[:, None]
    before = gf.fit_auto(X, y, low=cheap)
    for refit in ("warm", "none"):
        after = before.update(crowd, smooth(crowd), refit)
        assert rmse(after) < 2 * rmse(before) and coverage(after) > 0.8


class TestSets:
    @staticmethod
    def outputs(X):
        rng = np.random.default_rng(1)
        return np.sin(X @ rng.uniform(-5, 5, (2, 10)) + rng.uniform(0, 6, 10))

    @pytest.fixture(scope="class")
    @classmethod
    def cheap(cls):
        X = gf.maximin_lhd(32, 2, 7)
        Y = cls.outputs(X) / 2 + 0.05 * np.cos(2 * X @ np.random.default_rng(2).normal(size=(2, 10)))
        return gf.fit_many(X, Y, search="fast", bounds=UNIT)

    def test_outputs_learn_from_one_another(self, cheap):
        X = runs(3)[0]
        gps = gf.fit_many(X, self.outputs(X), auto=True, low=cheap)
        alone = [gf.fit_auto(X, y, low=one) for y, one in zip(self.outputs(X).T, cheap, strict=True)]
        assert rmse(gps, self.outputs) < 0.7 * rmse(gf.Emulators.combine(alone), self.outputs)
        assert coverage(gps, self.outputs) > 0.85
        grown = pickle.loads(pickle.dumps(gps)).update(new_points(2), self.outputs(new_points(2)))
        assert rmse(grown, self.outputs) < rmse(gps, self.outputs)

    def test_a_checkpoint_knows_its_cheap_emulators(self, cheap, tmp_path):
        X, options = runs(3)[0], {"auto": True, "checkpoint": tmp_path}
        first, again = (gf.fit_many(X, self.outputs(X)[:, :2], low=cheap[:2], **options) for _ in range(2))
        assert_array_equal(first.predict(POINTS).std, again.predict(POINTS).std)
        with pytest.raises(ValueError, match="other data or options"):
            gf.fit_many(X, self.outputs(X)[:, :2], low=cheap[2:4], **options)

    def test_what_cannot_work_is_refused_by_name(self, cheap):
        X, y = runs(4)
        for call, words in [
            (lambda: gf.fit_many(X, self.outputs(X), low=cheap), "needs auto=True"),
            (lambda: gf.fit_many(X, self.outputs(X)[:, :3], auto=True, low=cheap), "3 outputs, but 10"),
            (lambda: gf.fit_many(X, self.outputs(X), auto=True, low=cheap[0]), "a set of Emulators"),
            (lambda: gf.fit_auto(X, y, low=cheap), "one Emulator"),
            (lambda: gf.fit_auto(X, y, low=cheap[0], neighbors=5), "Leave out neighbors"),
            (lambda: gf.fit_auto(np.c_[X, y], y, low=cheap[0]), "the cheap emulator's inputs"),
            (lambda: gf.fit_auto(X, y + 9, low=cheap[0], transform="log"), "cheap runs are 0 or below"),
            (
                lambda: gf.fit_auto(
                    X, y, low=cheap[0], inputs={"a": gf.Real(0, 1), "b": gf.Real(1e-3, 1, True)}
                ),
                "of the same kinds",
            ),
        ]:
            with pytest.raises(ValueError, match=words):
                call()


def test_the_command_line_matches_inputs_and_targets_by_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (X, y), low = runs(5), gf.maximin_lhd(24, 2, 7)
    tables = {
        "cheap": ("a,b,lift,drag", [*low.T, coarse(low), low[:, 0] ** 2 + low[:, 1]]),
        "costly": ("drag,hours,B,a,lift", [X[:, 0] ** 2 + X[:, 1] + 1, y**2, X[:, 1], X[:, 0], y]),
    }
    for name, (header, values) in tables.items():
        np.savetxt(f"{name}.csv", np.transpose(values), delimiter=",", header=header, comments="")
    assert main(["fit", "cheap.csv", "--target", "lift,drag", "--auto", "--save", "cheap.npz"]) == 0
    for flags in ("--target lift --auto --bounds a=0:2", "--target drag,lift"):
        assert main(f"fit costly.csv {flags} --low cheap.npz --save costly.npz".split()) == 0
        gp = gf.load("costly.npz")
        gp = gp["lift"] if "drag" in flags else gp
        assert gp.input_names == ("a", "b") and rmse(gp) < 0.05 and gp.bounds[0, 1] == 1 + ("a=0" in flags)
    assert "cheap emulator" in capsys.readouterr().out
    for flags, words in [
        ("--target hours", "the choices are: lift, drag"),
        ("--target lift --inputs a", "a, b"),
    ]:
        assert main(f"fit costly.csv {flags} --low cheap.npz".split()) != 0
        assert words in capsys.readouterr().err
