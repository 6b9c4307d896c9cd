"""What the user can settle about a table, where its contents leave a doubt."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    sheet: str | None = None  # a name, or a position counted from 1
    decimal: str = ""  # "." or ","
    header: int | None = None  # the line of the names; 0 if there is none
    skip: tuple[range, ...] = ()  # lines that are not runs
    keep: tuple[range, ...] = ()  # lines that are runs, whatever they look like
    wanted: tuple[str, ...] = ()  # names that will be asked for, by which the header is found

    @property
    def names(self) -> list[str]:
        """The entries of `wanted` that only a header can match, unlike a column's number or a bare `*`."""
        return [name for name in self.wanted if not re.fullmatch(r"(column)?\d+|[*?]*", name)]

    def skips(self, line: int) -> bool:
        return any(line in lines for lines in self.skip)

    def keeps(self, line: int) -> bool:
        return any(line in lines for lines in self.keep)
