"""Inputs as the command line declares them: temp=300:350, rate=1e-9:1e-3:log, layers=1:8:int, metal=a,b."""

import csv
import math
import re
from dataclasses import dataclass
from typing import Any

import gpjax_fit as gf

NOTATION = "NAME=LOW:HIGH, with :log or :int after it, or NAME=LEVEL,LEVEL"


@dataclass(frozen=True)
class Declaration:
    """One declared input: a range or levels. `kind` makes the library's object, which loads NumPy."""

    name: str
    low: float = math.nan
    high: float = math.nan
    log: bool = False
    whole: bool = False
    levels: tuple[str | float, ...] = ()

    @property
    def is_plain(self) -> bool:
        return not (self.log or self.whole or self.levels)

    def kind(self) -> Any:
        if self.levels:
            return gf.Categorical(self.levels)
        return (
            gf.Integer(int(self.low), int(self.high), self.log)
            if self.whole
            else gf.Real(self.low, self.high, self.log)
        )


def declaration(text: str) -> Declaration:
    # An equals sign may be part of the name if a range follows, and otherwise part of a level.
    name, _, value = text.rpartition("=") if ":" in text.rpartition("=")[2] else text.partition("=")
    if not name.strip() or not value.strip():
        raise ValueError(f"{text!r} is not {NOTATION}, such as temp=280:350 or metal=steel,brass")
    parts = value.split(":")
    if len(parts) == 1 or ("," in value and not re.fullmatch(r"[\d.,eE+-]+:[\d.,eE+-]+(:\w+)*", value)):
        return Declaration(name.strip(), levels=_levels(text, value))
    low, high = map(finite, parts[:2])
    kinds = {part.strip().lower() for part in parts[2:]}
    if unknown := kinds - {"log", "int"}:
        raise ValueError(f"in {text!r}, only :log and :int may follow the range, not :{min(unknown)}")
    if low >= high:
        raise ValueError(f"in {text!r}, LOW must be less than HIGH")
    if "log" in kinds and low <= 0:
        raise ValueError(f"in {text!r}, a log scale needs a LOW above 0")
    if "int" in kinds and not (low.is_integer() and high.is_integer()):
        raise ValueError(f"in {text!r}, :int needs whole numbers for LOW and HIGH")
    return Declaration(name.strip(), low, high, "log" in kinds, "int" in kinds)


def finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number; write it like 2.5 or 1e-3")
    return value


def _levels(text: str, value: str) -> tuple[str | float, ...]:
    """Parse levels, as numbers if all are numbers and otherwise as text. Quotes protect a comma."""
    words = [word.strip() for word in next(csv.reader([" ".join(value.split())], skipinitialspace=True))]
    if len(words) == 1 and re.fullmatch(r"-?[\d.]+(-|\.\.)-?[\d.]+", words[0]):
        raise ValueError(f"in {text!r}, part LOW and HIGH with a colon, as in temp=280:350")
    try:
        levels: list[str | float] = [
            int(v) if v.is_integer() and abs(v) < 1e15 else v for v in map(finite, words)
        ]
    except ValueError:
        levels = list(words)
    if "" in words or len(set(levels)) < len(levels):
        raise ValueError(f"in {text!r}, each level must be named, and only once")
    return tuple(levels)
