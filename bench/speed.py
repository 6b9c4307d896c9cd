"""Time gpjax-fit beside its NumPy reference, egobox, libKriging, SMT and scikit-learn, on the same data.

JAX uses a GPU if it finds one.
"""

from bench.peers import CONTENDERS
from bench.report import Report, parser
from bench.sections import Session, growth, startup, suite, usage
from bench.timing import LEGEND, Arena

SECTIONS = {
    "suite": suite.suite,
    "predict": usage.predict,
    "batch": usage.batch,
    "startup": startup.startup,
    "growth": growth.growth,
}


def main() -> None:
    add = (arguments := parser(__doc__)).add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--rounds", type=int, default=5, help="turns for each contender on each case")
    add("--budget", type=float, default=1.5, help="seconds after which a case gets no further turn")
    add("--limit", type=float, default=60, help="seconds after which one call is stopped")
    add("--patience", type=float, default=2, help="seconds for a fit, past which growth drops a contender")
    options = arguments.parse_args()

    report = Report("speed", "Speed beside the peers", options)
    report.text(LEGEND)
    with Arena(2 if options.quick else options.rounds, options.budget, options.limit) as arena:
        session = Session(report, arena, tuple(options.contenders), options.quick)
        for name in options.sections:
            SECTIONS[name](session)
    report.finish()


if __name__ == "__main__":
    main()
