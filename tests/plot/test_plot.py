"""The pictures show the emulator's own numbers, under the user's own names."""

import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import gpjax_fit as gf
from gpjax_fit.simulators import branin, friedman, log_sine

NAMES = [r"$\nonsense{$", "b", "c", "d", "e"]  # the first cannot be drawn as maths
OUTPUT = "cost in $_^$"


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    matplotlib.use("agg")
    monkeypatch.setattr(pyplot, "show", lambda *_, **__: pytest.fail("a plot called show"))
    yield
    pyplot.close("all")


def emulator(f, n, beta):
    """Inputs from 10 to 20, so that the unit cube cannot pass for the user's units."""
    X = gf.maximin_lhd(n, f.d)
    frame = pd.DataFrame(10 + 10 * X, columns=NAMES[: f.d])
    return gf.fit(frame, pd.Series(f(X), name=OUTPUT), beta=[beta] * f.d, bounds=[[10, 20]] * f.d)


@pytest.fixture(scope="module")
def one():
    return emulator(log_sine, 7, 1.9)


@pytest.fixture(scope="module")
def two():
    return emulator(branin, 16, 0.6)


@pytest.fixture(scope="module")
def five():
    return emulator(friedman, 16, -0.2)


def test_one_input_shows_the_mean_its_band_and_the_runs(one):
    mean, upper, lower, runs = one.plot().lines
    x = np.linspace(10, 20, 50)
    expected = one.predict(x)
    np.testing.assert_allclose(mean.get_xydata().T, [x, expected.mean])
    np.testing.assert_allclose(upper.get_ydata(), expected.mean + 2 * expected.std)
    np.testing.assert_allclose(lower.get_ydata(), expected.mean - 2 * expected.std)
    np.testing.assert_array_equal(runs.get_xydata().T, [one.X[:, 0], one.y])


def test_range_resolution_and_response(one):
    curve = one.plot(response="mse", range=(12, 25), resolution=9).lines[0]
    x = np.linspace(12, 25, 9)
    np.testing.assert_allclose(curve.get_xydata().T, [x, one.predict(x).mse])


def test_styling(one):
    ax = one.plot(colors=("green", "grey", "pink"), linestyles=(":", "-."), marker="^", markersize=9, lw=4)
    mean, upper, _, runs = ax.lines
    assert (mean.get_color(), mean.get_linestyle(), mean.get_linewidth()) == ("grey", ":", 4)
    assert (upper.get_color(), upper.get_linestyle()) == ("pink", "-.")
    assert (runs.get_color(), runs.get_marker(), runs.get_markersize()) == ("green", "^", 9)


@pytest.mark.parametrize("response", ["mean", "mse"])
def test_a_level_plot_has_the_first_input_across(two, response):
    ax = two.plot(response=response, range=[(10, 12), (14, 20)], resolution=3, cmap="magma")
    expected = two.predict([[a, b] for b in (14, 17, 20) for a in (10, 11, 12)])
    np.testing.assert_allclose(ax.collections[0].get_array().ravel(), getattr(expected, response))
    assert (ax.get_xlim(), ax.get_ylim()) == ((10, 12), (14, 20))
    assert ax.collections[0].get_cmap().name == "magma"


def test_a_contour_follows_its_level(two):
    (path,) = two.plot("contour", levels=[60.0], resolution=100).collections[0].get_paths()
    np.testing.assert_allclose(two.predict(path.vertices).mean, 60, atol=1)


def test_a_surface_spans_the_predictions(two):
    ax = two.plot("surface", resolution=2)
    corners = two.predict([[10, 10], [10, 20], [20, 10], [20, 20]]).mean
    np.testing.assert_allclose(ax.zz_dataLim.intervalx, [corners.min(), corners.max()])


@pytest.mark.parametrize(
    ("at", "point"),
    [
        (None, [15, 15, 15, 15, 15]),
        ([11, 12, 13, 14, 16], [11, 12, 13, 14, 16]),
        ({"e": 19, 1: 11}, [15, 11, 15, 15, 19]),
        (pd.Series({"e": 19, "b": 11}), [15, 11, 15, 15, 19]),
    ],
)
def test_slices_pass_through_the_point(five, at, point):
    axes = five.plot(at=at, resolution=4)
    assert axes.shape == (5,) and len(axes[0].figure.axes) == 5
    for k, ax in enumerate(axes):
        points = np.tile(np.array(point, dtype=float), (4, 1))
        points[:, k] = np.linspace(10, 20, 4)
        np.testing.assert_allclose(ax.lines[0].get_ydata(), five.predict(points).mean)
        assert ax.get_xlabel() == NAMES[k]


def test_two_of_many_inputs_by_name_or_position(five):
    ax = five.plot(inputs=("d", 1), resolution=2)
    expected = five.predict([[15, b, 15, d, 15] for b in (10, 20) for d in (10, 20)]).mean
    np.testing.assert_allclose(ax.collections[0].get_array().ravel(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("d", "b")


def test_the_callers_axes_are_used(one, two, five):
    figure, axes = pyplot.subplots(2, 3)
    assert one.plot(ax=axes[0, 0]) is axes[0, 0]
    assert two.plot("contour", ax=axes[0, 1]) is axes[0, 1]
    assert two.loo().plot(ax=axes[0, 2]) is axes[0, 2]
    assert list(five.plot(inputs=[0, 2, 4], ax=axes[1])) == list(axes[1])
    assert pyplot.get_fignums() == [figure.number]


def test_leave_one_out(two):
    loo = two.loo()
    left, right = loo.plot()
    np.testing.assert_array_equal(left.containers[0].lines[0].get_xydata().T, [two.y, loo.mean])
    np.testing.assert_array_equal(right.lines[-1].get_xydata().T, [loo.mean, loo.residuals])
    assert OUTPUT in left.get_xlabel()
    left.figure.canvas.draw()


def test_sensitivity(two):
    indices = two.sensitivity()
    ax = indices.plot()
    np.testing.assert_allclose(
        [bars.datavalues for bars in ax.containers], [indices.first_order, indices.total]
    )
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES[:2]
    ax.figure.canvas.draw()


@pytest.mark.parametrize("kind", ["slices", "level", "contour", "surface"])
def test_names_are_drawn_as_plain_text(two, kind):
    figure = np.ravel(two.plot(kind, resolution=5))[0].figure
    figure.canvas.draw()
    assert {NAMES[0], OUTPUT} <= {text.get_text() for text in figure.findobj(matplotlib.text.Text)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind must be"),
        ({"kind": "level"}, "Choose two"),
        ({"response": "median"}, "response must be"),
        ({"resolution": 1}, "resolution must be"),
        ({"resolution": 10**6, "inputs": (0, 1)}, "resolution must be"),
        ({"range": (2, 1)}, "low < high"),
        ({"range": "wide"}, "range must hold finite"),
        ({"inputs": ("b", "z")}, "'z', which is not an input"),
        ({"inputs": (0, 5)}, "5, which is not an input"),
        ({"inputs": ("b", 1)}, "none twice"),
        ({"at": [1, 2]}, "at has 2 values"),
        ({"at": {"b": np.nan}}, "at must hold finite"),
        ({"colors": "red"}, "three colours"),
        ({"linestyles": "--"}, "two styles"),
        ({"ax": "left"}, "ax must hold 5"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure(five, options, message):
    with pytest.raises(ValueError, match=message):
        five.plot(**options)
    assert not pyplot.get_fignums()


def test_a_surface_needs_three_dimensional_axes(two):
    with pytest.raises(ValueError, match='projection="3d"'):
        two.plot("surface", ax=pyplot.gca())


def test_without_matplotlib_the_extra_is_named(one, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"pip install .*\[plot\]"):
        patch.setitem(sys.modules, "matplotlib", None)
        one.plot()


def words(ax):
    figure = np.ravel(ax)[0].figure
    figure.canvas.draw()
    return " ".join(" ".join(text.get_text() for text in figure.findobj(matplotlib.text.Text)).split())


def test_pictures_say_where_the_other_inputs_are_held_and_what_each_line_is(two, five):
    slices = words(five.plot(at={"c": 12.5}))
    assert "b=15, c=12.5, d=15, e=15" in slices
    assert "mean ± 2s" in slices and "held here in other panels" in slices
    for kind in ("level", "contour", "surface"):
        assert f"Held at {NAMES[0]}=15, c=15, e=19." in words(five.plot(kind, inputs=(1, 3), at={"e": 19}))
    assert "Held at b=15." in words(two.plot(inputs=0))
    assert "Dots are the runs." in words(two.plot())


@pytest.mark.parametrize("response", ["std", "mse"])
def test_a_map_of_the_error_uses_its_colours(two, response):
    mesh = two.plot(response=response).collections[0]
    shades = np.histogram(mesh.norm(mesh.get_array()), 5, (0, 1))[0]
    assert shades.max() < 0.5 * shades.sum()
    assert two.plot(response=response, vmin=0, vmax=2).collections[0].norm(1) == 0.5


def test_long_names_keep_their_ends_and_leave_room_for_the_picture():
    X = gf.maximin_lhd(16, 2)
    frame = pd.DataFrame(X, columns=[f"model.{'part_' * 60}{end}" for end in ("left", "right")])
    axes = gf.fit(frame, branin(X), beta=[0.6, 0.6]).plot("slices")
    assert "…" in words(axes)  # a layout that collapsed would warn
    assert axes[0].get_xlabel().endswith("left") and axes[1].get_xlabel().endswith("right")


def test_without_bounds_a_picture_keeps_to_the_runs():
    x = np.linspace(0.37, 0.89, 16)
    drawn = gf.fit(x, np.sin(9 * x), beta=[1.9]).plot().lines[0].get_xdata()
    np.testing.assert_allclose(drawn[[0, -1]], [0.37, 0.89])


@pytest.fixture(scope="module")
def mixed():
    inputs = {
        "rate": gf.Real(1e-6, 1, log=True),
        "n": gf.Integer(1, 5),
        "metal": gf.Categorical(["tin", "$_$"]),
    }
    X = gf.initial_design(16, inputs)
    y = X[:, 0].astype(float) ** 0.7 * (2 + np.sin(X[:, 1].astype(float))) * (1 + (X[:, 2] == "tin"))
    return gf.fit(X, y, inputs=inputs, transform="log", beta=[0.5, 1, 0])


def test_each_kind_of_input_gets_its_own_axis_and_a_transform_its_interval(mixed):
    rate, n, metal = mixed.plot(at={"metal": "$_$"}, resolution=7)
    expected = mixed.predict([[10.0**k, 3, "$_$"] for k in range(-6, 1)])
    assert rate.get_xscale() == "log"
    np.testing.assert_allclose(rate.lines[0].get_ydata(), expected.mean)
    np.testing.assert_allclose(rate.lines[2].get_ydata(), expected.interval(0.9545)[0], 1e-4)
    assert rate.lines[2].get_ydata().min() > 0
    np.testing.assert_array_equal(n.lines[0].get_xdata(), [1, 2, 3, 4, 5])
    assert [label.get_text() for label in metal.get_xticklabels()] == ["tin", "$_$"]
    assert metal.lines[0].get_linestyle() == "None"
    assert "rate=0.001, n=3, metal=$_$" in words(rate) and "95% interval" in words(rate)


def test_a_map_over_levels_through_a_run(mixed):
    values = mixed.plot(inputs=("n", "metal"), at=mixed.X[0]).collections[0].get_array()
    rows = [[mixed.X[0, 0], n, metal] for metal in ("tin", "$_$") for n in range(1, 6)]
    np.testing.assert_allclose(values.ravel(), mixed.predict(rows).mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "contour", "inputs": (0, 2)}, "levels of metal have no order"),
        ({"at": {"metal": "gold"}}, "whose levels are 'tin'"),
        ({"at": {"n": 2.5}}, "whole number for n"),
        ({"at": {"rate": 0}}, "above 0 for rate"),
        ({"inputs": "rate", "range": (0, 1)}, "above 0 for rate"),
        ({"inputs": "n", "range": (1.2, 2.5)}, "two or more whole numbers"),
    ],
)
def test_values_that_an_input_cannot_take_are_named(mixed, options, message):
    with pytest.raises(ValueError, match=message):
        mixed.plot(**options)
    assert not pyplot.get_fignums()
