"""Time and memory to read a large table into the runs that `gpjax-fit fit` takes: `python -m bench.tables`.

Each table is read in a process of its own. The memory is that process's peak, with Python and NumPy.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

INPUTS = 9
ROWS_AT_ONCE = 10_000
READ = """
import json, resource, sys, time
from gpjax_fit.cli.arguments import parse
from gpjax_fit.cli.commands.fit import chosen_runs
start, cpu = time.perf_counter(), time.process_time()
runs, _ = chosen_runs(parse(["fit", sys.argv[1], "--target", "y"]))
times = time.perf_counter() - start, time.process_time() - cpu
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([*times, peak, runs.X.values.shape, float(runs.Y.values.sum())]))
"""


def blocks(rows: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    for start in range(0, rows, ROWS_AT_ONCE):
        X = rng.random((min(ROWS_AT_ONCE, rows - start), INPUTS))
        yield np.column_stack([X, np.sin(X).sum(axis=1)]).round(6)


def write(path: Path, form: str, rows: int) -> None:
    names = [*(f"x{k + 1}" for k in range(INPUTS)), "y"]
    if form == "Parquet":
        program = (
            "import sys, numpy, pyarrow.parquet as pq, pyarrow; from bench.tables import blocks; "
            f"pq.write_table(pyarrow.table(list(numpy.vstack(list(blocks({rows}))).T), {names}), sys.argv[1])"
        )
        subprocess.run([sys.executable, "-c", program, path], check=True)  # a child inherits our peak memory
        return
    labelled = form == "with quoted labels and a status"
    with open(path, "w", newline="") as file:
        csv.writer(file, delimiter=";" if form == "decimal commas" else ",", lineterminator="\n").writerow(
            ["case", *names, "status"] if labelled else names
        )
        for b, block in enumerate(blocks(rows)):
            text = (",".join(["%.6f"] * len(names)) + "\n") * len(block) % tuple(block.ravel().tolist())
            if form == "decimal commas":
                text = text.replace(",", ";").replace(".", ",")
            if labelled:
                text = "".join(f'"run {b}-{i}",{line},ok\n' for i, line in enumerate(text.split()))
            file.write(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    forms = ["plain CSV", "decimal commas", "with quoted labels and a status"]
    total = sum(block[:, -1].sum() for block in blocks(rows))
    print(f"| {rows:,} runs of {INPUTS} inputs | MB | seconds | CPU seconds | peak MB | peak over size |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs")
        for form in forms + ["Parquet"] * (find_spec("pyarrow") is not None):
            write(path, form, rows)
            done = subprocess.run([sys.executable, "-c", READ, path], capture_output=True, text=True)
            if done.returncode:
                sys.exit(done.stderr)
            seconds, cpu, peak, shape, found = json.loads(done.stdout)
            if shape != [rows, INPUTS] or not np.isclose(found, total, rtol=1e-10):
                sys.exit(f"The table ({form}) was misread.")
            size = path.stat().st_size
            print(
                f"| {form} | {size / 1e6:.0f} | {seconds:.1f} | {cpu:.1f} | {peak / 1e6:.0f} | "
                f"{peak / size:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
