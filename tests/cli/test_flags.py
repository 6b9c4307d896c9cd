"""The commands and flags, which scripts depend on. Add to this list; never change or remove an entry."""

import argparse
import re
from pathlib import Path

import pytest

from gpjax_fit.cli import main
from gpjax_fit.cli.arguments import build_parser, parse

MANUAL = Path(__file__).parents[2] / "docs" / "cli.md"
READING = "--sheet --decimal=point|comma --header --skip --keep"
COMMANDS = {
    "design": "inputs --runs --seed --output --json",
    "fit": f"""table --target --inputs --save --json --auto --corr --trend=constant|linear|quadratic
        --nugget=lower_bound|mle --search=full|fast --noise --bounds --seed --transform=log|boxcox --neighbors
        --noise-shape --field --components --low
        --failed --checkpoint --folds --optimizer=newton|lbfgs {READING}""",
    "predict": f"model table --output --json --interval --include-noise --carry {READING}",
    "update": f"model table --save --refit=warm|full|none --noise --json --failed --folds {READING}"
    " --noise-shape",
    "suggest": f"""model --target --count --criterion=ei|mse|imse|contour --maximize --level --candidates
        --bounds --seed --output --json --pending --constraint --subject-to {READING}""",
    "calibrate": f"""model table --sd --discrepancy --prior --draws --history-match --cutoff --rank --output
        --report --next --count --seed {READING}""",
    "check": "",
    "show": f"model --target --json --folds --test --failed {READING}",
    "report": f"model --output --target --folds --test --failed {READING}",
    "plot": """model --output --target --kind=slices|level|contour|surface|loo|sensitivity
        --response=mean|std|mse --inputs --at""",
    "demo": "--output",
}


def test_commands_and_flags():
    def flags(parser):
        return {
            name + (f"={'|'.join(action.choices)}" if action.choices else "")
            for action in parser._actions
            for name in action.option_strings or [action.dest]
        } - {"-h", "--help"}

    parser = build_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    assert "--version" in flags(parser)
    assert {name: flags(one) for name, one in commands.choices.items()} == {
        name: set(pinned.split()) for name, pinned in COMMANDS.items()
    }


def test_the_manual_names_every_command_and_flag():
    spans = re.findall(r"`([^`\n]+)`", MANUAL.read_text(encoding="utf-8"))
    named = set(re.findall(r"(?:--)?\w[\w-]*", " ".join(spans)))
    flags = re.findall(r"--[\w-]+", " ".join(COMMANDS.values()))
    assert {*COMMANDS, *flags} - named == set()


@pytest.mark.parametrize(
    "command", ["design", "fit", "predict", "update", "suggest", "calibrate", "show", "report", "plot"]
)
def test_help_leads_with_an_example_that_parses(capsys, command):
    assert main([command, "--help"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith(f"usage: gpjax-fit {command} ") and "--sheet" not in "".join(lines[:12])
    assert parse(lines[4].split()[1:]).command == command
