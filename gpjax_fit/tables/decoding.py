"""Decoding a file's bytes into lines of text."""

import codecs
import io
import locale
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import chain

_REMEDY = "Save the runs as CSV, .xlsx or Parquet."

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
_ESCAPED = re.compile("[\udc80-\udcff]")  # bytes that are not UTF-8
_ORDINARY = bytes(range(32, 127)) + b"\t\n"


class Lines:
    """The lines of a file that arrives in chunks. Once read, `code_page` names any that was assumed."""

    def __init__(self, start: bytes, rest: Iterable[bytes], source: str) -> None:
        for mark, what in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise ValueError(f"{source} is {what}, not a table. {_REMEDY}")
        self._chunks, self._source = chain([start], rest, [b""]), source
        self._encoding = _wide_encoding(start) or "utf-8"
        self.code_page: str | None = None

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self._cleaned(text).split("\n") for text in self._whole_lines())

    def _whole_lines(self) -> Iterator[str]:
        errors = "surrogateescape" if self._encoding == "utf-8" else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._encoding)(errors), True)
        begun: list[str] = []
        for chunk in self._chunks:
            try:
                lines, end, rest = decoder.decode(chunk, final=not chunk).rpartition("\n")
            except UnicodeError:
                raise ValueError(
                    f"{self._source} starts as {self._encoding.upper()} but is cut short or damaged. "
                    "Export it again."
                ) from None
            if end:
                yield "".join([*begun, lines])
                begun.clear()
            begun.append(rest)
        yield "".join(begun)

    def _cleaned(self, text: str) -> str:
        if text.isascii() and not text.encode().translate(None, _ORDINARY):
            return text
        if _BINARY.search(text):
            raise ValueError(f"{self._source} holds binary data, not a table. {_REMEDY}")
        if _ESCAPED.search(text):
            page = self.code_page = locale.getencoding() if sys.platform == "win32" else "cp1252"
            # Decode only the stray bytes, so that they do not garble an otherwise UTF-8 file. Where a code
            # page may take two bytes for a letter, decode their whole line.
            stray = _ESCAPED.pattern if page == "cp1252" else f"(?m)^.*{_ESCAPED.pattern}.*"
            text = re.sub(
                stray, lambda m: m[0].encode(errors="surrogateescape").decode(page, "replace"), text
            )
        return _NOISE.sub("", text)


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
