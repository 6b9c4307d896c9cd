"""What openpyxl's streaming reader does not tell of a sheet: its merged ranges, and where its formulas are.

The parts of the archive and their elements are those of ECMA-376, Office Open XML.
"""

import posixpath
import zipfile
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat


class Merged(NamedTuple):
    """A merged range. Columns and rows count from 1, and both ends are included."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Markup:
    # Whether the workbook says that its formulas' stored results may be out of date.
    awaits_calculation: bool
    merged: list[Merged] = field(default_factory=list)
    formulas: list[tuple[int, int]] = field(default_factory=list)  # each one's row and column


def read_markup(archive: zipfile.ZipFile, title: str) -> Markup:
    """Read the markup of the sheet that has this title."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    book_path = next(path for _, kind, path in _links(archive, "") if kind.endswith("/officeDocument"))
    book = ElementTree.fromstring(archive.read(book_path))
    sheet = next(one for one in book.iterfind("{*}sheets/{*}sheet") if one.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    sheet_path = next(path for key, _, path in _links(archive, book_path) if key == link)

    # openpyxl reports fullCalcOnLoad as set wherever it is absent, so it is read here.
    markup = Markup(
        any(
            one.get("fullCalcOnLoad") in ("1", "true") or one.get("calcOnSave") in ("0", "false")
            for one in book.iterfind("{*}calcPr")
        )
    )
    # A row or a cell without an address follows the one before it.
    row, address, beyond, in_cells = 0, "", 0, False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, address, beyond, in_cells
        tag = tag.rpartition(":")[2]
        if tag == "c":
            address, beyond = (attributes["r"], 0) if "r" in attributes else (address, beyond + 1)
        elif tag == "row":
            row, address, beyond, in_cells = int(float(attributes.get("r", row + 1))), "", 0, True
        elif tag == "f" and in_cells:
            markup.formulas.append((row, (coordinate_to_tuple(address)[1] if address else 0) + beyond))
        elif tag == "extLst":  # extensions have formulas too, for formats and validation
            in_cells = False
        elif tag == "mergeCell" and None not in (bounds := range_boundaries(attributes["ref"])):
            markup.merged.append(Merged(*bounds))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open(sheet_path) as stream:
        parser.ParseFile(stream)
    return markup


def _links(archive: zipfile.ZipFile, part: str) -> list[tuple[str, str, str]]:
    """Return the id, the type and the path of each part to which this one refers."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return [
        (
            link.attrib["Id"],
            link.attrib["Type"],
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in links
    ]
