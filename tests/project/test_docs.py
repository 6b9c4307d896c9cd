"""The manual is true: its samples run, its links lead somewhere, and the names it gives exist.

A page's Python samples run in order in one namespace. One with a `__main__` guard runs as a script, and one
after the comment `<!-- untried -->` is only compiled.
"""

import json
import os
import pkgutil
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import gpjax_fit as gf

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^(<!-- untried -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose(page):
    return FENCE.sub("", text(page))


def samples(page, language):
    """Each block of code, after enough empty lines to keep its line numbers, and whether it is untried."""
    source = text(page)
    return [
        ("\n" * source.count("\n", 0, found.start(3)) + found[3], bool(found[1]))
        for found in FENCE.finditer(source)
        if found[2] == language
    ]


def run(command, folder, **variables):
    env = os.environ | variables
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page, "python")])
def test_python_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace, outputs = {}, []
    for code, untried in samples(page, "python"):
        compiled = compile(code, str(ROOT / page), "exec")
        if untried:
            continue
        if '__name__ == "__main__"' in code:
            Path("sample.py").write_text(code, encoding="utf-8")
            outputs.append(run([sys.executable, "sample.py"], tmp_path))
        else:
            exec(compiled, namespace)
    pyplot.close("all")
    assert namespace or outputs, "every sample on the page is marked as untried"
    assert all(outputs)


@posix
def test_the_command_line_samples_run(tmp_path):
    program = tmp_path / "gpjax-fit"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m gpjax_fit "$@"\n')
    program.chmod(0o755)
    script = "".join(code for code, _ in samples("docs/cli.md", "sh"))
    run(["sh", "-ec", script], tmp_path, PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert (tmp_path / "predictions.csv").read_text().startswith("temp,flow,yield_mean,yield_std")
    assert len(gf.load(tmp_path / "model.npz").y) == 11
    assert (tmp_path / "yield.png").read_bytes().startswith(b"\x89PNG")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = (ROOT / page).parent / path if path else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_leads_to_every_page_and_notebook():
    for path in [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]:
        assert f"({path.relative_to(ROOT).as_posix()})" in text("README.md")


@pytest.mark.parametrize("page", ["docs/method.md", "docs/architecture.md"])
def test_places_in_the_source_exist(page):
    modules = {module.name for module in pkgutil.iter_modules(gf.__path__)}
    places = [name for name in re.findall(r"`(\w+\.[\w.]+)`", prose(page)) if name.split(".")[0] in modules]
    assert places
    for place in places:
        pkgutil.resolve_name(f"gpjax_fit.{place}")


def test_the_format_page_names_all_that_is_saved(gp, tmp_path):
    gp.save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz") as arrays:
        metadata = json.loads(arrays["metadata"].tobytes())
        recipe = metadata["recipes"][0]
        saved = {name.removesuffix("_shape") for name in arrays} | {*metadata, *recipe, *recipe["options"]}
    assert saved <= set(re.findall(r"`(\w+)`", prose("docs/file-format.md")))
