"""A benchmark's options and its Markdown report."""

import argparse
import math
import os
import platform
import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

RESULTS = Path(__file__).parent.parent / "docs" / "results"
_PACKAGES = (
    "jax",
    "optax",
    "numpy",
    "scipy",
    "egobox",
    "pylibkriging",
    "smt",
    "scikit-learn",
    "surmise",
    "emcee",
)


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser of the options that every benchmark has."""
    options = argparse.ArgumentParser(description=description)
    mode = options.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="check that it runs, at sizes too small to judge")
    mode.add_argument("--write", action="store_true", help="store the report under docs/results")
    return options


class Report:
    """Prints each part as it comes. `finish` sums up and, with --write, stores the whole.

    The manual describes today's product. So a target is printed but not stored, and nor is a figure, row or
    column whose name has the word "earlier", which sets it beside an earlier release.
    """

    def __init__(self, name: str, title: str, options: argparse.Namespace) -> None:
        self.name, self.options = name, options
        self._parts: list[str] = []
        self._figures: list[list[str]] = []
        self.text(f"# {title}")
        if options.quick:
            self.text("A quick run, at reduced sizes: its figures and verdicts mean little.")

    def text(self, paragraph: str) -> None:
        self._parts.append(paragraph)
        print(paragraph, end="\n\n", flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rows = list(rows)
        print(_table(header, rows), end="\n\n", flush=True)
        kept = [k for k, name in enumerate(header) if _is_current(name)]
        current = [[row[k] for k in kept] for row in rows if _is_current(row[0])]
        self._parts.append(_table([header[k] for k in kept], current))

    def figure(self, what: str, value: float) -> None:
        """One for the summary. A value of NaN is one that was not measured."""
        self._figures.append([what, number(value), "", ""])

    def at_least(self, what: str, value: float, bound: float) -> None:
        """A figure with a target, which is printed but not stored."""
        self._target(what, value, f"≥ {bound:g}", value >= bound)

    def at_most(self, what: str, value: float, bound: float) -> None:
        self._target(what, value, f"≤ {bound:g}", value <= bound)

    def _target(self, what: str, value: float, target: str, met: bool) -> None:
        verdict = "not measured" if math.isnan(value) else "met" if met else "MISSED"
        self._figures.append([what, number(value), target, verdict])

    def finish(self) -> None:
        if self._figures:
            print(_table(["", "measured", "target", ""], self._figures), end="\n\n")
            summary = dict(row[:2] for row in self._figures if _is_current(row[0])).items()
            self._parts[1:1] = [_table(["In short", ""], summary)] * bool(summary)
        if self.options.write:
            self.text("## How this was measured")
            self.text(f"`{self._command()}`")
            self.text(_machine())
            RESULTS.mkdir(parents=True, exist_ok=True)
            (RESULTS / f"{self.name}.md").write_text("\n\n".join(self._parts) + "\n", encoding="utf-8")

    def _command(self) -> str:
        """The command line, with PATH for each folder or file of this machine."""
        paths = {value for value in vars(self.options).values() if isinstance(value, Path)}
        words = [part for word in sys.argv[1:] for part in word.split("=", 1)]
        return " ".join([f"python -m bench.{self.name}", *("PATH" if Path(w) in paths else w for w in words)])


def _is_current(name: object) -> bool:
    return "earlier" not in str(name).lower()


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = [[str(cell).replace("|", "\\|") for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def number(value: float) -> str:
    """Three significant figures, or the whole number if it is longer."""
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def geometric_mean(values: Iterable[float]) -> float:
    """NaN if any value is, so that a failure cannot improve an average."""
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    ask = [sys.executable, "-c", "import jax; print(jax.devices()[0].device_kind)"]
    device = subprocess.run(ask, capture_output=True, text=True, check=True).stdout.strip()
    versions = [f"{p} {found.version}" for p in _PACKAGES for found in metadata.distributions(name=p)]
    cache = " JAX's compilation cache was on." if os.environ.get("JAX_COMPILATION_CACHE_DIR") else ""
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, {platform.system()}; "
        f"JAX device: {device}. Python {platform.python_version()}, {', '.join(versions)}.{cache}"
    )
