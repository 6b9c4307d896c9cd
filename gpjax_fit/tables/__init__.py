"""Tables of runs, read as people save them and written so that spreadsheets open them safely.

A file goes from bytes to lines (`decoding`), to rows of cells (`splitting`, or `xlsx` for a workbook), to
named columns (`header`, `layout`, `statistics`). It streams through, and only its columns are kept
(`column`). Their cells become numbers when they are asked for (`table`, `number_formats`).
"""

from .choices import Choices
from .formats import read_table
from .table import Table
from .writing import write_csv

__all__ = ["Choices", "Table", "read_table", "write_csv"]
