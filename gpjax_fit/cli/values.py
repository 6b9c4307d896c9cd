"""Parsers for the values of flags. Nothing heavy is imported here."""

import argparse
import functools
import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gpjax_fit.cli import declarations
from gpjax_fit.cli.declarations import finite
from gpjax_fit.model.families import Correlation, Gaussian, Matern, PowerExponential


def _for_argparse(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Wrap a parser so that argparse shows its ValueError's message, and not a generic one."""

    @functools.wraps(read)
    def checked(text: str) -> Any:
        try:
            return read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


number = _for_argparse(finite)
declaration = _for_argparse(declarations.declaration)


def declared_text(text: str) -> str:
    declaration(text)
    return text


@_for_argparse
def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


@_for_argparse
def neighbors(text: str) -> int | str:
    if text not in ("auto", "none") and not text.isdecimal():
        raise ValueError(f"{text!r} is not auto, none or a whole number")
    return count(text) if text.isdecimal() else text


@_for_argparse
def share(text: str) -> float:
    value = finite(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 < value < 1:
        raise ValueError(f"{text!r} is not a share between 0 and 1; write it like 0.95")
    return value


@_for_argparse
def limits(text: str) -> tuple[str, tuple[float, float]]:
    if match := re.fullmatch(r"(.+?)\s*([<>])=?([^<>=:]+)", text):
        text = f"{match[1]}=:{match[3]}" if match[2] == "<" else f"{match[1]}={match[3]}:"
    name, _, ends = text.rpartition("=")
    if not name or ends.count(":") != 1 or ends == ":":
        raise ValueError(f"{text!r} is not NAME=LOW:HIGH, such as stress=:250 or life=1e6:")
    low, high = ends.split(":")
    return name, (finite(low) if low else -math.inf, finite(high) if high else math.inf)


@_for_argparse
def whole(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


@_for_argparse
def lines(text: str) -> list[range]:
    lines = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*([1-9]\d*)(?:(-)(\d*))?\s*", part)
        last = ends and (int(ends[3] or sys.maxsize - 1) if ends[2] else int(ends[1]))
        if not ends or not last or last < int(ends[1]):
            raise ValueError(
                f"{text!r} is not a list of line numbers, such as 2,14-16, or 30- for all from 30"
            )
        lines.append(range(int(ends[1]), last + 1))
    return lines


@_for_argparse
def setting(text: str) -> str:
    if "=" not in text[1:-1]:
        raise ValueError(f"{text!r} is not NAME=VALUE, such as temp=300")
    return text


@_for_argparse
def folds(text: str) -> int:
    if not text.isdecimal() or int(text) == 1:
        raise ValueError(f"{text!r} is not a number of folds: 2 or more, or 0 for none")
    return int(text)


@_for_argparse
def correlation(text: str) -> Correlation:
    family, colon, parameter = text.lower().partition(":")
    parameters = [finite(parameter)] if colon else []
    if family == "gaussian" and not colon:
        return Gaussian()
    if family == "matern":
        return Matern(*parameters)
    if family == "power-exponential":
        return PowerExponential(*parameters)
    raise ValueError(
        f"{text!r} is not a family; choose gaussian, matern, matern:1.5, power-exponential or the like"
    )


@_for_argparse
def discrepancy(text: str) -> float | str:
    with suppress(ValueError):
        return text if text == "learn" else finite(text)
    raise ValueError(f"{text!r} is neither a standard deviation nor learn")


@_for_argparse
def normal_prior(text: str) -> tuple[str, float, float]:
    name, _, parameters = text.rpartition("=")
    with suppress(ValueError):
        mean, sd = map(finite, parameters.split(":"))
        if name and sd > 0:
            return name, mean, sd
    raise ValueError(f"{text!r} is not NAME=MEAN:SD with an SD above 0, such as temp=320:5")
