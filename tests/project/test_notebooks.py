"""The notebooks run without warnings, and are stored with their pictures."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_it_runs_and_draws_what_is_stored(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    NotebookClient(notebook, timeout=250, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == stored > 0
    assert [output.text for output in outputs(notebook) if "Warning" in output.get("text", "")] == []


@each_notebook
def test_its_stored_output_holds_no_paths(path):
    stored = outputs(nbformat.read(path, as_version=4))
    printed = json.dumps([output.get("text") or output["data"]["text/plain"] for output in stored])
    assert re.findall(r"/[\w.-]+/[\w.-]+|\b[A-Z]:\\\\", printed) == []
