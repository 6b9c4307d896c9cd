"""The file format's outer layer: an .npz of plain arrays, one of which is JSON. See docs/file-format.md."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpjax_fit.io.atomic import replacing

FORMAT = "gpjax-fit"
VERSION = 3
# We store arrays uncompressed. A file that was zipped again may grow this much, but not without limit.
MAX_EXPANSION, FREE_BYTES = 100, 2**24

Arrays = dict[str, np.ndarray]


class NewerFormat(ValueError):
    pass


def with_metadata(arrays: Arrays, kind: str, metadata: dict[str, Any]) -> Arrays:
    text = json.dumps({"format": FORMAT, "version": VERSION, "kind": kind} | metadata, allow_nan=False)
    return {"metadata": np.frombuffer(text.encode(), np.uint8)} | arrays


def metadata_of(arrays: Arrays) -> dict[str, Any]:
    metadata = json.loads(arrays["metadata"].tobytes()) if "metadata" in arrays else None
    if not isinstance(metadata, dict) or metadata.get("format") != FORMAT:
        raise ValueError("it has no gpjax-fit metadata")
    if type(version := metadata["version"]) is not int or version < 1:
        raise ValueError(f"its format version is {version!r}")
    if version > VERSION:
        raise NewerFormat(f"has format version {version}, and this gpjax-fit reads up to {VERSION}")
    return metadata


def flatten(name: str, parts: Sequence[np.ndarray], ndim: int) -> Arrays:
    """Store arrays of differing shapes as two: their numbers end to end, and their shapes."""
    shapes = np.array([part.shape for part in parts], np.int64).reshape(-1, ndim)
    return {
        name: np.concatenate([np.empty(0), *(part.reshape(-1) for part in parts)]),
        f"{name}_shape": shapes,
    }


def unflatten(arrays: Arrays, name: str, ndim: int) -> list[np.ndarray]:
    flat, shapes = arrays[name], arrays[f"{name}_shape"]
    if flat.ndim != 1 or flat.dtype.kind != "f" or shapes.shape[1:] != (ndim,) or shapes.dtype.kind != "i":
        raise ValueError(f"{name} has the wrong type or shape")
    sizes = [math.prod(shape) for shape in shapes.tolist()]
    if (shapes < 0).any() or sum(sizes) != len(flat):
        raise ValueError(f"{name}_shape declares {sum(sizes):,} numbers, but {name} holds {len(flat):,}")
    flat = flat.astype(float, copy=False)
    flat.flags.writeable = False
    ends = np.cumsum(sizes).tolist()
    return [
        flat[end - size : end].reshape(shape) for end, size, shape in zip(ends, sizes, shapes, strict=True)
    ]


def column(arrays: Arrays, name: str, kind: str) -> list[Any]:
    """Read a list of floats (kind "f"), or of whole numbers that are not negative ("i")."""
    found = arrays[name]
    if found.ndim != 1 or found.dtype.kind != kind or (kind == "i" and (found < 0).any()):
        raise ValueError(f"{name} has the wrong type or shape")
    return found.tolist()


def write(path: str | os.PathLike[str], arrays: Arrays) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def write_checked(path: str | os.PathLike[str], arrays: Arrays, read: Callable[[Arrays], object]) -> None:
    """Write the arrays to a file, after checking that `read` accepts them."""
    try:
        read(arrays)
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(
            f"{path} was not written, because load would refuse it ({str(error).rstrip('.')}). This is a "
            "fault in gpjax-fit: keep the runs, which are the emulator's X and y, and please report it."
        ) from error
    write(path, arrays)


def _array(name: str, content: bytes) -> np.ndarray:
    """Read one .npy member. Its header is checked against the bytes that are there, and allocates nothing."""
    stream = io.BytesIO(content)
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )(stream)
    if dtype.kind not in "fiu":
        raise ValueError(f"{name} is not a plain array of numbers")
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError(f"{name} declares the shape {shape}, which is not the size of its data")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Arrays]:
    """Yield the file's arrays. Whatever is wrong with them, here or in the block, is one ValueError."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
                declared = sum(member.file_size for member in members)
                if declared > MAX_EXPANSION * os.fstat(file.fileno()).st_size + FREE_BYTES:
                    raise ValueError(f"it declares {declared:,} bytes of data, far more than its own size")

                def read(member: zipfile.ZipInfo) -> np.ndarray:
                    with archive.open(member) as stream:
                        return _array(member.filename, stream.read(member.file_size))

                # The version comes first: a newer file may hold kinds of array that we do not know.
                metadata_of({m.filename[:-4]: read(m) for m in members if m.filename == "metadata.npy"})
                arrays = {member.filename.removesuffix(".npy"): read(member) for member in members}
            yield arrays
        except NewerFormat as error:
            raise NewerFormat(f"{path} {error}. Upgrade gpjax-fit to open it.") from None
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            ArithmeticError,
            RuntimeError,
            SyntaxError,
            EOFError,
            OSError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            if isinstance(error, zipfile.BadZipFile):
                cause = f"it is truncated, damaged or no .npz at all: {cause}"
            raise ValueError(
                f"{path} is not a whole gpjax-fit file ({cause}). "
                "Use a file that save wrote, or copy it again."
            ) from error
