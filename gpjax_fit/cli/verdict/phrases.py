"""Numbers and lists, as a sentence has them."""

from collections.abc import Sequence

import numpy as np

MOST_NAMED = 8


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%" if share >= 1e-4 else "under 0.01%"


def rounded(value: float) -> str:
    """To two digits, and as 340 rather than 3.4e+02."""
    return f"{float(f'{value:.2g}'):g}"


def q2_text(q2: float) -> str:
    """Never rounded up to a perfect score."""
    return ">0.9999" if q2 > 0.9999 else f"{q2:.4f}" if q2 > -100 else f"{q2:.3g}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def in_words(names: Sequence[str]) -> str:
    named = (
        list(names)
        if len(names) <= MOST_NAMED
        else [*names[: MOST_NAMED - 2], f"{len(names) - MOST_NAMED + 2:,} more"]
    )
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def span(low: float, high: float) -> str:
    """With digits enough to tell the ends apart."""
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = min(4 + int(np.log10(max(offset, 1))), 15)
    return " to ".join(
        dict.fromkeys(f"{float(f'{end:.{digits}g}'):.{max(digits, 7)}g}" for end in (low, high))
    )
