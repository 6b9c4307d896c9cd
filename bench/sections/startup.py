"""A new process that imports, fits and predicts once."""

import subprocess
import sys
import tempfile
from pathlib import Path

from bench.peers import CONTENDERS
from bench.report import number
from bench.sections import FULL, Session
from bench.timing import Timing, Timings, list_failures, timed
from bench.worker import environment

_BARE = "JAX and one trivial operation"
_BARE_SCRIPT = "import jax.numpy as jnp; jnp.add(1, 1).block_until_ready()"
_SCRIPT = """
import numpy as np
from bench.peers import CONTENDERS
X, Xnew = np.random.default_rng(0).random((2, 50, 4))
CONTENDERS[{key!r}].fit(X, np.sin(X @ [4, 3, 2, 1])).predict(Xnew)
"""


def startup(session: Session) -> None:
    report = session.report
    report.text("## A new process")
    report.text(
        "Start Python, import, fit 50 runs of 4 inputs and predict. Each peer is on the thread setting "
        "that usually suits it at this size."
    )
    with tempfile.TemporaryDirectory() as cache:
        commands = _commands(session.keys, cache)
        timings = Timings({label: Timing() for label in commands})
        # The first turn fills the disk's cache and the compilation cache, and is not counted.
        for turn in range(2 if session.quick else 4):
            for label, (script, variables) in commands.items():
                if turn or label == _BARE or variables["GPJAX_FIT_CACHE"] == cache:
                    _run(script, variables, timings[label], session.arena.limit, counted=turn > 0)
    multiples = {label: timing.seconds / timings[_BARE].seconds for label, timing in timings.items()}
    rows = [[label, timing.milliseconds(), number(multiples[label])] for label, timing in timings.items()]
    rows += [[CONTENDERS[k].name, "not installed", "–"] for k in session.keys if not CONTENDERS[k].installed]
    report.table(["", "ms", "multiple of bare JAX"], rows)
    list_failures(report, {"a new process": timings})
    for label, bound in ((FULL, 4), (f"{FULL}, warm compilation cache", 2.5)):
        ratio = timings[label].seconds / timings[_BARE].seconds
        report.at_most(f"A new process, {label}: multiple of bare JAX", ratio, bound)


def _commands(keys: tuple[str, ...], cache: str) -> dict[str, tuple[str, dict[str, str]]]:
    """Each row's script and environment."""
    cold = {"JAX_ENABLE_COMPILATION_CACHE": "false", "GPJAX_FIT_CACHE": "off"}
    warm = cold | {"GPJAX_FIT_CACHE": cache}
    commands = {_BARE: (_BARE_SCRIPT, environment("default") | cold)}
    for key in keys:
        contender = CONTENDERS[key]
        script, variables = _SCRIPT.format(key=key), environment(contender.threads[0])
        if contender.installed:
            commands[contender.name] = script, variables | cold
        if contender.compiles:
            commands[f"{contender.name}, warm compilation cache"] = script, variables | warm
    return commands


def _run(script: str, variables: dict[str, str], timing: Timing, limit: float, *, counted: bool) -> None:
    if timing.absent:
        return
    command, top = [sys.executable, "-c", script], Path(__file__).parents[2]
    try:
        seconds, done = timed(
            subprocess.run, command, env=variables, cwd=top, capture_output=True, text=True, timeout=limit
        )
    except subprocess.TimeoutExpired:
        timing.absent = f"over {limit:g} s"
        return
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        timing.absent, timing.failure = "failed", last_line or f"exit status {done.returncode}"
    elif counted:
        timing.warm.append(seconds)
