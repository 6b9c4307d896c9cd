"""Standard error, where progress, warnings and errors go."""

import io
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The library names its options as Python spells them; here they are flags.
_AS_FLAGS = {
    r'set (?:y|them) to NaN and pass missing="drop"': "write FAILED, or give that value with --failed",
    r'set failed runs to NaN with missing="drop"': "mark failed runs with --failed",
    r'\bsuggest\(criterion="(\w+)"\)': r"suggest --criterion \1",
    r'\b(nugget|trend|search|refit|criterion|kind|transform|neighbors)="(\w+)"': r"--\1 \2",
    r"\bneighbors=None": "--neighbors none",
    r"\bneighbors=(?=\d)": "--neighbors ",
    r"\b(?:gf\.)?fit_auto\b": "fit --auto",
    r"(?:in inputs, )?as in gf\.Real\(([^(),]+), ([^(),]+), log=True\)": r"as in --bounds NAME=\1:\2:log",
    r"as gf\.Categorical in inputs": "with its levels, as in --bounds NAME=0,1",
    r"(?:corr=)?\bgf\.Matern\(([\d.]+)\)": r"--corr matern:\1",
    r"\bnoise=(?= )": "--noise",
    r"\bloo\(\)": "leave-one-out",
    r"\bcross_validate\(\)": "the cross-validated error",
    r"\bpredict with include_noise=True": "give predict --include-noise",
    r"\binclude_noise\b": "--include-noise",
    r"\b(candidates|constraint|target)=(?=[ .,])": r"--\1",
    r"(?:status, and )?each one's report\.notes": "gpjax-fit show --target NAME",
    r"\binitial_design\b": "gpjax-fit design",
    r"\by is NaN": "they failed",
}


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def note(message: str) -> None:
    tell(f"note: {message}")


_collectors: list[list[str]] = []


@contextmanager
def collecting() -> Iterator[list[str]]:
    """A list that gains each warning given within the block."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def warn(message: str) -> None:
    for collected in _collectors:
        collected.append(message)
    tell(f"warning: {with_flags(message)}")


def fail(error: Exception) -> None:
    if isinstance(error, MemoryError):
        message = f"Out of memory: use fewer runs, targets or points at a time. {error}".strip()
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}. Check the path and its permissions."
    else:
        message = with_flags(str(error))
    tell(f"error: {message}")


def route_warnings(reword: Callable[[str], str] = str) -> None:
    """Show each warning as one line, without Python's source location. Use within `catch_warnings`."""
    warnings.simplefilter("default", UserWarning)
    # A cache that is full, damaged or read-only costs only time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    warnings.showwarning = lambda message, *_, **__: warn(reword(str(message)))


@contextmanager
def rewording(reword: Callable[[str], str]) -> Iterator[None]:
    """Reword the warnings from here on, and an error that this block raises."""
    route_warnings(reword)
    try:
        yield
    except ValueError as error:
        raise ValueError(reword(str(error))) from None


def tolerate_any_encoding() -> None:
    """Escape what the terminal cannot show, such as a Greek name, so that printing never fails."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def with_flags(message: str) -> str:
    """A message of the library's, in the command line's terms."""
    for option, flag in _AS_FLAGS.items():
        message = re.sub(option, flag, message)
    return message
