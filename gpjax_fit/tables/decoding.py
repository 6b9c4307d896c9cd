"""From a file's bytes to its lines of text."""

import codecs
import locale
import re
import sys

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"\x89PNG": "a picture",
    b"%PDF": "a PDF document",
}
# Terminal colours, the padding of fixed-width exports, DOS's end mark, and invisible characters. Byte-order
# marks are among them because joining files leaves one at the start of each part.
_NOISE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b]")
_BINARY = re.compile("[\x01-\x08\x0e-\x19]")


def decode(data: bytes, source: str) -> tuple[list[str], str | None]:
    """Return the lines, and the name of the code page if one had to be assumed."""
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(f"{source} is {what}, not a table. Save the runs as CSV or .xlsx.")
    assumed = None
    encoding = _wide_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(
                f"{source} starts as {encoding.upper()} but is cut short or damaged. Export it again."
            ) from None
        assumed = locale.getencoding() if sys.platform == "win32" else "cp1252"
        text = "\n".join(_decode_line(line, assumed) for line in data.splitlines())
    if _BINARY.search(text):
        raise ValueError(f"{source} holds binary data, not a table. Save the runs as CSV or .xlsx.")
    return _NOISE.sub("", text).replace("\r\n", "\n").replace("\r", "\n").split("\n"), assumed


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every digit and separator.
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _decode_line(line: bytes, code_page: str) -> str:
    """Line by line, so that one stray byte does not garble the names in an otherwise UTF-8 file."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode(code_page, errors="replace")
