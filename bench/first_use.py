"""The README's example in a new process, beside an earlier release: the first time ever, and the second.

The clock runs from the end of `import jax` to the end of the example. Each side has a home of its own,
which is empty the first time. Both run from bytecode, as an installed package does.

The example compiles one program, the search's descent. Its predictions, cross-validation and `suggest` run in
NumPy. With that program on disk, importing SciPy is the largest cost after JAX itself.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.report import Report, number, parser

TOP = Path(__file__).parents[1]
TURNS = 5
FIRST, SECOND = "the first time", "the second time"
TARGETS = {FIRST: 0.5, SECOND: 0.15}
JAX_CACHE = "Earlier, with JAX's cache turned on and filled"

# The README's example, which every release can run, with one statement to a line.
EXAMPLE = """\
import gpjax_fit as gf
from gpjax_fit.simulators import branin
X = gf.maximin_lhd(24, 2)
gp = gf.fit_auto(X, branin(X))
p = gp.predict([[0.5, 0.5], [0.1, 0.9]])
print(gp, p.mean, p.std, gp.cross_validate())
Xnext = gp.suggest()
gp = gp.update(Xnext, branin(Xnext))
gp.save("branin.npz")
"""

# The example runs a statement at a time. The test error is found in a run that is not timed.
CHILD = """
import ast, json, sys, time
import jax
marks, cpu, names = [time.time()], time.process_time(), {}
for statement in ast.parse(sys.argv[1]).body:
    exec(compile(ast.Module([statement], []), "README.md", "exec"), names)
    marks.append(time.time())
cpu = time.process_time() - cpu
found = {"marks": marks, "cpu": cpu, "jax": jax.__version__, "package": names["gf"].__file__}
if sys.argv[2] == "score":
    import numpy as np
    points = np.random.default_rng(0).random((1000, 2))
    truth = names["branin"](points)
    found["error"] = np.sqrt(np.mean((names["gp"].predict(points).mean - truth) ** 2)) / truth.std()
print(json.dumps(found))
"""
STEPS = ("fit_auto", "predict", "cross_validate", "suggest", "update")


def run(
    python: Path, checkout: Path, home: Path, bytecode: str, mode: str = "time", **variables: str
) -> dict:
    """One process. Its times are each step's seconds, then the seconds and CPU seconds in all."""
    env = {name: value for name, value in os.environ.items() if not re.search("CACHE|^PYTHON", name)}
    env |= {"XDG_CACHE_HOME": str(home), "PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": bytecode}
    home.mkdir(exist_ok=True)
    done = subprocess.run(
        [python, "-c", CHILD, EXAMPLE, mode],
        env=env | variables,
        cwd=home,
        stdout=subprocess.PIPE,
        check=True,
    )
    found = json.loads(done.stdout.splitlines()[-1])
    if not Path(found["package"]).is_relative_to(checkout):
        raise ImportError(f"{checkout} holds no gpjax_fit")
    lines = list(zip(EXAMPLE.splitlines(), np.diff(found["marks"]), strict=True))
    steps = [sum(seconds for line, seconds in lines if f".{step}(" in line) for step in STEPS]
    total = found["marks"][-1] - found["marks"][0]
    return found | {"times": [*steps, total - sum(steps), total, found["cpu"]]}


def compare(report: Report, python: Path, earlier: Path, turns: int) -> None:
    sides = {"Now": TOP.resolve(), "Earlier": earlier.resolve()}
    times: dict[str, list[list[float]]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder, bytecode = Path(scratch), f"{scratch}/bytecode"
        released = {
            "JAX_COMPILATION_CACHE_DIR": f"{scratch}/jax",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        scored = {
            "Now": run(python, sides["Now"], folder / "unused", bytecode, "score"),
            "Earlier": run(python, sides["Earlier"], folder / "unused", bytecode, "score", **released),
        }
        for turn in range(turns):
            for when in TARGETS:
                for side, checkout in sides.items():
                    found = run(python, checkout, folder / f"{side}{turn}", bytecode)
                    times.setdefault(f"{side}, {when}", []).append(found["times"])
            found = run(python, sides["Earlier"], folder / "unused", bytecode, **released)
            times.setdefault(JAX_CACHE, []).append(found["times"])
    version, medians = scored["Now"]["jax"], {name: np.median(own, axis=0) for name, own in times.items()}
    report.text(f"## jax {version}")
    report.table(
        ["Seconds", *(f"`{step}`" for step in STEPS), "the rest", "in all", "CPU time", "test error"],
        [
            [name, *(f"{one:.2f}" for one in own), number(scored[name.partition(",")[0]]["error"])]
            for name, own in medians.items()
        ],
    )
    for when, target in TARGETS.items():
        ratio = medians[f"Now, {when}"][-2] / medians[f"Earlier, {when}"][-2]
        report.at_most(f"jax {version}, {when}: over the earlier release's time", ratio, target)


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add("path", type=Path, help="a checkout of the earlier release")
    add("--python", type=Path, help="a second interpreter, such as one that has the newest jax")
    options = arguments.parse_args()
    report, turns = Report("first_use", "A new process", options), 1 if options.quick else TURNS
    report.text(
        f"The README's example, from the end of `import jax` to the end of its last line. Medians of {turns} "
        "turns. A step includes the modules that it is the first to import. The test error is the final "
        "emulator's RMSE, over the output's standard deviation."
    )
    for python in filter(None, (Path(sys.executable), options.python)):
        compare(report, python.absolute(), options.path, turns)
    report.finish()


if __name__ == "__main__":
    main()
