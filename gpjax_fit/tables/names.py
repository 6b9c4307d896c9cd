"""Column names: tidied on reading, compared loosely, and guarded on writing."""

import re
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase

from .numbers import is_number

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?"
)
# What else a spreadsheet takes for a value: a Boolean, or digits whose only letters are those of a date or a
# time, such as 1/2, 3-4, 12:30 pm, SEPT2, (5) and $5.
_REREAD = re.compile(
    r"true|false|wahr|falsch|vrai|faux"
    rf"|(?=.*\d)([\d\s/.,:()%$€£¥+-]|{_MONTH}|(?<=[\d ])([ap]m\b|t(?=\d\d:)))+",
    re.IGNORECASE,
)
_SHOWN = 12
MOST_REQUESTS, _TRIED = 10, 500  # enough names and cells to tell one row from another
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_PARAMETER = re.compile(r"(P\d+) - (.+)")  # as ANSYS Workbench names them


def tidy(name: str) -> str:
    """Make a header cell a name: on one line, without stray spaces or the mark that `guard` adds."""
    name = " ".join(unicodedata.normalize("NFC", name).split())
    name = "".join(c for c in name if unicodedata.category(c) != "Cc")
    return name[1:] if name.startswith("'") and _needs_guard(name[1:]) else name


def guard(name: str) -> str:
    """A name that a spreadsheet shows as text, and that cannot pass for a row of data."""
    name = tidy(name)
    return f"'{name}" if _needs_guard(name) else name


def _needs_guard(name: str) -> bool:
    return name.startswith(_FORMULA_STARTS) or is_number(name) or _REREAD.fullmatch(name) is not None


def loose(name: str) -> str:
    """Normalise a name for loose comparison. A header's first name may have lost a comment mark."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().lstrip("#%! ")


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Return the positions of `name` in `names`. Letter case counts only where it tells two columns apart."""
    exact, rough = tidy(name), loose(name)
    return [j for j, other in enumerate(names) if other == exact] or [
        j for j, other in enumerate(names) if loose(other) == rough
    ]


def bare(name: str) -> str:
    """Return a name without the unit in brackets that may end it."""
    return _UNIT.sub("", name) or name


def plain_words(name: str) -> str:
    """Return a name as small letters and spaces, however it was joined: "wall time s" for WallTime_s."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", bare(name))
    return " ".join(re.findall(r"[^\W_]+°?|#", parted.casefold()))


def short_forms(name: str) -> list[str]:
    """Return a column's other names: "P3 - Stress [MPa]" also answers to "P3" and to "Stress"."""
    parts = [name, *(match.groups() if (match := _PARAMETER.fullmatch(name)) else ())]
    return [*parts, *map(bare, parts)]


def fitting(pattern: str, names: Sequence[str]) -> list[int]:
    """Return the positions of names that fit a pattern with * or ?.

    Brackets are plain text, as in "T [K]".
    """
    pattern = loose(pattern).replace("[", "[[]")
    return [j for j, name in enumerate(names) if fnmatchcase(loose(name), pattern)]


def answered(requests: Sequence[str], cells: Sequence[str]) -> int:
    """Count how many of the first few requests, each a name, a list or a pattern, match some cell."""
    names = [short for cell in cells[:_TRIED] for short in short_forms(cell)]
    return sum(
        any(matches(part, names) or fitting(part, names) for part in {request, *request.split(",")})
        for request in requests[:MOST_REQUESTS]
    )


def listed(items: Sequence[object]) -> str:
    """Join names or line numbers for a message, with the middle of a long list left out."""
    if len(items) <= _SHOWN:
        return ", ".join(map(str, items))
    return f"{listed(items[: _SHOWN - 2])}, ..., {items[-1]} ({len(items)} in all)"
