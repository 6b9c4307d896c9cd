"""Formatting numbers and lists for use in sentences."""

from collections.abc import Sequence

import numpy as np

MOST_NAMED = 8


def percent(share: float) -> str:
    """A share as a percentage with about two digits."""
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%" if share >= 1e-4 else "under 0.01%"


def rounded(value: float) -> str:
    """A number to two digits, written as 340 rather than 3.4e+02."""
    return f"{float(f'{value:.2g}'):g}"


def q2_text(q2: float) -> str:
    """Q² as text, which is never rounded up to a perfect score."""
    return ">0.9999" if q2 > 0.9999 else f"{q2:.4f}" if q2 > -100 else f"{q2:.3g}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def in_words(names: Sequence[str]) -> str:
    """Names as "a, b and c", with a count in place of the end of a long list."""
    named = (
        list(names)
        if len(names) <= MOST_NAMED
        else [*names[: MOST_NAMED - 2], f"{len(names) - MOST_NAMED + 2:,} more"]
    )
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def span(low: float, high: float) -> str:
    """A range as "1 to 3", with digits enough to tell its ends apart."""
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = min(4 + int(np.log10(max(offset, 1))), 15)
    return " to ".join(
        dict.fromkeys(f"{float(f'{end:.{digits}g}'):.{max(digits, 7)}g}" for end in (low, high))
    )
