"""Saving and loading."""

import io
import json
import os
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import new_points, runs, waves

import gpjax_fit as gf

DATA = Path(__file__).parents[1] / "data"
X, Y = runs()


@pytest.fixture(scope="module")
def saved(gp, tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "model.npz"
    gp.save(path)
    return path


def rewritten(saved, target, metadata=None, **arrays):
    with np.load(saved) as file:
        content = dict(file)
    text = json.dumps(json.loads(content["metadata"].tobytes()) | (metadata or {}))
    np.savez(target, **content | {"metadata": np.frombuffer(text.encode(), np.uint8)} | arrays)
    return target


@pytest.mark.parametrize(
    "options",
    [{}, {"trend": "linear", "nugget": "mle", "seed": 4}, {"noise": 0.01, "control": (20, 10, 2)}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")  # the new outputs are made up
def test_a_loaded_emulator_predicts_and_updates_exactly_as_the_saved_one(tmp_path, options):
    gp = gf.fit(pd.DataFrame(7 * X, columns=["=a", "β $x$"]), pd.Series(Y, name="out"), **options)
    gp.save(tmp_path / "model")
    loaded = gf.load(tmp_path / "model")
    assert (str(loaded), str(loaded.report)) == (str(gp), str(gp.report))
    for refit in ("warm", "full", "none"):
        a, b = (one.update([3.0, 3.0], 0.5, refit).predict(new_points()) for one in (gp, loaded))
        np.testing.assert_array_equal([a.mean, a.mse], [b.mean, b.mse])
    np.testing.assert_array_equal(loaded.predict(new_points()).mse, gp.predict(new_points()).mse)


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")
def test_many(tmp_path):
    outputs = np.c_[waves(X, 3), np.ones(24), np.full(24, np.nan)]
    outputs[3, 1] = np.nan
    gps = gf.fit_many(X, outputs, missing="drop")
    gps.save(tmp_path / "many.npz")
    loaded = gf.load(tmp_path / "many.npz")
    assert str(loaded) == str(gps)
    a, b = (one.update([0.5, 0.5], np.ones(5)).predict(new_points()) for one in (gps, loaded))
    np.testing.assert_array_equal([a.mean, a.mse], [b.mean, b.mse])
    with np.load(tmp_path / "many.npz", allow_pickle=False) as file:
        assert file["X_shape"].tolist() == [[24, 2], [23, 2], [0, 2]], "a shared design is stored once"


@pytest.mark.filterwarnings("ignore::gpjax_fit.FitWarning")  # the new outputs are made up
def test_version_1_files_open_for_good():
    """These files are never written again. Each later format must still read them."""
    expected = json.loads((DATA / "format-1.json").read_text())
    one, many = gf.load(DATA / "format-1-one.npz"), gf.load(DATA / "format-1-many.npz")
    assert (one.input_names, one.output_name, many.output_names) == (("a", "b"), "out", tuple("pqrst"))
    assert many.status.tolist() == ["ok", "ok", "ok", "constant", "no_data"]
    assert one.report.selection.reason == expected["reason"]
    assert [gp.trend for gp in many[:3]] == ["linear"] * 3
    for name, loaded in (("one", one), ("many", many[:4]), ("one", pickle.loads(pickle.dumps(one)))):
        p = loaded.predict(expected["points"])
        np.testing.assert_allclose([p.mean, p.std], expected[name], 1e-6, 1e-9)
    assert len(many[:3].update([0.5, 0.5], [0.0, 0.0, 0.0])[1].y) == 24


def test_a_crash_leaves_the_old_file_whole(gp, tmp_path, monkeypatch):
    path = tmp_path / "model.npz"
    path.write_bytes(b"old")

    def full_disk(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        gp.save(path)
    assert [(one.name, one.read_bytes()) for one in tmp_path.iterdir()] == [("model.npz", b"old")]


def test_a_missing_folder_is_named(gp, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        gp.save(tmp_path / "absent" / "model.npz")


@given(place=st.floats(0, 0.999), truncate=st.booleans(), flip=st.integers(1, 255))
def test_damage_is_refused_or_harmless(gp, saved, place, truncate, flip):
    content = bytearray(saved.read_bytes())
    at = int(place * len(content))
    content[at] ^= flip
    damaged = saved.with_name("damaged.npz")
    damaged.write_bytes(content[:at] if truncate else content)
    try:
        outcome = str(gf.load(damaged).report)
    except ValueError as error:
        outcome = str(error)
    assert "is not a whole gpjax-fit file" in outcome or (outcome == str(gp.report) and not truncate)


def test_foreign_newer_and_inconsistent_files(saved, tmp_path):
    np.savez(tmp_path / "foreign.npz", a=np.ones(3))
    (tmp_path / "text.npz").write_text("x,y\n1,2\n")
    cases = {
        tmp_path / "foreign.npz": "no gpjax-fit metadata",
        tmp_path / "text.npz": "no .npz at all",
        rewritten(saved, tmp_path / "a.npz", {"version": 4}): "version 4.*Upgrade gpjax-fit",
        rewritten(saved, tmp_path / "b.npz", y=np.array([{}])): "not a plain array",
        rewritten(saved, tmp_path / "c.npz", beta=np.ones(3), beta_shape=np.array([[3]])): "do not agree",
        rewritten(saved, tmp_path / "d.npz", X_shape=np.array([[10**12, 10**12]])): "X_shape declares",
        rewritten(saved, tmp_path / "e.npz", {"kind": "checkpoint"}): "not a saved emulator",
    }
    for path, message in cases.items():
        with pytest.raises(ValueError, match=message):
            gf.load(path)


@pytest.mark.parametrize("bomb", [False, True])
def test_absurd_sizes_are_refused_before_allocating(saved, tmp_path, bomb):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    path = tmp_path / "absurd.npz"
    path.write_bytes(saved.read_bytes())
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("extra.npy", header.getvalue() + bytes(10**8 * bomb))
    tracemalloc.start()
    with pytest.raises(ValueError, match="declares"):
        gf.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
