"""How the library's messages name options, commands and rows on the command line."""

import shlex
from typing import Any

from gpjax_fit.wording import Wording

_COMMANDS = {"fit_auto": "fit --auto", "fit_many": "fit", "initial_design": "gpjax-fit design"}
_SCORES = {"loo": "leave-one-out", "cross_validate": "the cross-validated error"}


def typed(flag: str, *values: str) -> str:
    """Write a flag with its values, so that a shell and then the parser give the same values back."""
    if any(value.startswith("-") for value in values):
        return shlex.join(f"{flag}={value}" for value in values)
    return shlex.join([flag, *values])


def _as_text(value: Any) -> str:
    """Write an option's value as its flag takes it."""
    if hasattr(value, "nu"):
        return f"matern:{value.nu:g}"
    return "none" if value is None else str(value)


class CommandLineWording(Wording):
    """The words for someone who types commands."""

    def option(self, name: str, value: Any = ...) -> str:
        flag = f"--{name.replace('_', '-')}"
        return flag if value is ... or value is True else f"{flag} {_as_text(value)}"

    def function(self, name: str) -> str:
        return _COMMANDS.get(name, name)

    def method(self, name: str, **options: Any) -> str:
        return " ".join([_SCORES.get(name, name), *(self.option(*pair) for pair in options.items())])

    def mark_failed(self, subject: str) -> str:
        return "write FAILED, or give that value with --failed"

    def why_dropped(self) -> str:
        return "they failed"

    def declare_log(self, low: float, high: float) -> str:
        return f"as in --bounds NAME={low:.3g}:{high:.3g}:log"

    def declare_switch(self) -> str:
        return "with its levels, as in --bounds NAME=0,1"

    def predict_with_noise(self) -> str:
        return "give predict --include-noise"

    def each_outputs_notes(self) -> str:
        return "gpjax-fit show --target NAME"
