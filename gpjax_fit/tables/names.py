"""Column names: tidied on reading, compared loosely, and guarded on writing."""

import unicodedata
from collections.abc import Sequence

from .numbers import is_number

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_SHOWN = 12


def tidy(name: str) -> str:
    """A header cell as a name: on one line, without stray spaces, and without the mark that `guard` adds."""
    name = " ".join(unicodedata.normalize("NFC", name).split())
    name = "".join(c for c in name if unicodedata.category(c) != "Cc")
    return name[1:] if name.startswith("'") and _needs_guard(name[1:]) else name


def guard(name: str) -> str:
    """A name that a spreadsheet shows as text, not as a formula, and that cannot pass for a row of data."""
    name = tidy(name)
    return f"'{name}" if _needs_guard(name) else name


def _needs_guard(name: str) -> bool:
    return name.startswith(_FORMULA_STARTS) or is_number(name)


def loose(name: str) -> str:
    """What two spellings of one name share. A header's first name may have lost a mark of comment."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().lstrip("#%! ")


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands in `names`. Letter case counts only where it tells two columns apart."""
    exact, rough = tidy(name), loose(name)
    return [j for j, other in enumerate(names) if other == exact] or [
        j for j, other in enumerate(names) if loose(other) == rough
    ]


def listed(items: Sequence[object]) -> str:
    """Names or line numbers for a message, with the middle of a long list left out."""
    if len(items) <= _SHOWN:
        return ", ".join(map(str, items))
    return f"{listed(items[: _SHOWN - 2])}, ..., {items[-1]} ({len(items)} in all)"
