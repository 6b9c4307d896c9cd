"""Whether emulators stay accurate and honest while loops add runs to them.

With --source it surveys another checkout, such as an earlier release. With --records, each finished life
is a line of that file, and a later call goes on from there.
"""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.report import Report, geometric_mean, number, parser

Record = dict[str, Any]

SEED = 1912  # nothing was tuned on this one
FOUND = (1e-2, 1e-4, 1e-6)  # of the output's standard deviation: how near the minimum a run has come


def recorded(indices: Sequence[int], seed: int, path: Path | None) -> list[Record]:
    """A record of each life. Those that the file has already are not lived again."""
    from bench.lives_cases import life
    from bench.lives_loop import live

    lines = path.read_text().splitlines() if path and path.exists() else []
    done = {one["index"]: one for one in map(json.loads, lines) if one["seed"] == seed}
    for index in indices:
        if index not in done:
            done[index] = live(life(index, seed), FOUND)[0] | {"seed": seed}
            if path:
                with path.open("a") as file:
                    print(json.dumps(done[index]), file=file)
    return [done[index] for index in indices]


def shares(records: Sequence[Record]) -> tuple[float, float, float]:
    """In per cent: the lives whose error at most doubles, the last coverage, and the falsely warned."""
    rows = [
        (r["error"][1] <= 2 * r["error"][0], r["coverage"][1], bool(r["false_warnings"])) for r in records
    ]
    return tuple(100 * np.mean(rows, axis=0))


def _row(name: str, records: Sequence[Record]) -> list[object]:
    ratios = [r["error"][1] / r["error"][0] for r in records]
    figures = (f"{share:.1f}%" for share in shares(records))
    return [name, len(records), number(geometric_mean(ratios)), number(max(ratios)), *figures]


def _rows(records: Sequence[Record]) -> list[list[object]]:
    labels = {"fitter": "`{}`", "driver": "runs by {}", "function": "{} functions", "inputs": "d = {}"}
    rows = [
        _row(label.format(value), [r for r in records if r[key] == value])
        for key, label in labels.items()
        for value in sorted({r[key] for r in records})
    ]
    if large := [r for r in records if r["runs"] > 1000]:
        rows.append(_row("past 1,000 runs", large))
    return [*rows, _row("**all**", records)]


def _optima(report: Report, records: Sequence[Record]) -> None:
    if not (seeking := [r for r in records if "found" in r]):
        return
    found, steps = np.array([r["found"] for r in seeking]), np.array([r["steps"] for r in seeking])
    report.text(
        f"Expected improvement drives {len(seeking)} of the lives. One that never comes near enough to the "
        "minimum counts as one step more than it had."
    )
    report.table(
        ["Distance from the minimum, over the output's standard deviation", "reached in", "mean steps"],
        [
            [f"{near:g}", f"{np.mean(taken <= steps):.0%}", number(taken.mean())]
            for near, taken in zip(FOUND, found.T, strict=True)
        ],
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--lives", type=int, default=300)
    arguments.add_argument("--first", type=int, default=0, help="the life to begin with")
    arguments.add_argument("--every", type=int, default=1, help="take one life in this many")
    arguments.add_argument("--seed", type=int, default=SEED)
    arguments.add_argument("--records", type=Path, help="a file of JSON lines, to resume from and add to")
    arguments.add_argument("--source", type=Path, help="the checkout whose gpjax_fit is surveyed")
    options = arguments.parse_args()
    if options.source:
        if not (options.source / "gpjax_fit").is_dir():
            arguments.error(f"--source must be a checkout, but {options.source} has no gpjax_fit folder.")
        sys.path.insert(0, str(options.source))
    # These import gpjax_fit, so they wait until its source is settled.
    from bench.lives_cases import FEWEST_STEPS, MOST_STEPS
    from bench.lives_loop import COVERED, GOOD, NEAR, POINTS

    indices = range(options.first, 1 if options.quick else options.lives, options.every)
    report = Report("lives", "Emulators as their runs grow", options)
    report.text(
        f"{len(indices)} seeded loops of {FEWEST_STEPS} to {MOST_STEPS} steps, on 1 to 8 inputs. A step adds "
        "the run that `suggest` chose, or a sampler's proposal as it closes in on a tight cluster, and "
        "refits. The designs that pass 1,000 runs grow in batches, and keep their correlation at most steps. "
        f"The first and last emulators are judged on {POINTS:,} fresh points of the whole box. A warning is "
        f"false if the first fit did not draw it, and it comes while the true Q² is above {GOOD} and ±2s "
        f"covers {COVERED:.0%}. So is any warning, or last note, that blames a run."
    )
    records = recorded(indices, options.seed, options.records)
    header = ["", "lives", "last error over first", "worst", "at most 2", "last ±2s covers", "falsely warned"]
    report.table(header, _rows(records))
    if texts := Counter(text for r in records for text in r["false_warnings"]):
        report.table(
            ["The false warning that begins", "lives"], [[f"{t} …", n] for t, n in texts.most_common()]
        )
    _optima(report, records)
    for fitter in ("fit", "fit_auto"):
        if near := [r["near"] for r in records if "near" in r and r["fitter"] == fitter]:
            what = f"`{fitter}`'s median error within {NEAR} of where the runs crowd, in millionths"
            report.figure(what, 1e6 * float(np.median(near)))
    kept, covered, warned = shares(records)
    report.at_least("Lives whose last error is at most twice their first, %", kept, 98)
    report.at_least("Points within the last emulator's ±2s, %", covered, 90)
    report.at_most("Lives that draw a false warning, %", warned, 2)
    report.finish()


if __name__ == "__main__":
    main()
