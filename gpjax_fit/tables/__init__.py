"""Tables of runs, read as people save them and written so that spreadsheets open them safely.

A file goes from bytes to text (`decoding`), to rows of cells (`splitting`, or `xlsx` for a workbook), to
named columns (`layout`). Cells become numbers (`numbers`) only when their column is asked for (`table`).
"""

from .reading import read_table
from .table import Table
from .writing import write_csv

__all__ = ["Table", "read_table", "write_csv"]
