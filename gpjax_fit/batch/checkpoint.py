"""A folder of finished chunks, from which a killed run resumes."""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from gpjax_fit.data.options import Options
from gpjax_fit.data.records import Solution
from gpjax_fit.engine.solving import Order
from gpjax_fit.io import container, saving

MANIFEST = "gpjax-fit-manifest.npz"


def fingerprint(orders: Sequence[Order]) -> str:
    """A digest of everything that decides the results."""

    @cache
    def encoded(options: Options) -> bytes:
        return json.dumps(options.to_json(), sort_keys=True).encode()

    digest, last = hashlib.sha256(), None
    for data, options, earlier, _ in orders:
        design, last = (None if data.X is last else data.X), data.X
        for array in (design, data.bounds, data.y, data.noise, earlier.starts if earlier else None):
            digest.update(
                b"-" if array is None else repr(array.shape).encode() + array.astype("<f8").tobytes()
            )
        digest.update(encoded(options))
    return digest.hexdigest()


class Checkpoint:
    """Every file names its run, so none from another run is ever taken for this one's."""

    def __init__(self, folder: str | os.PathLike[str], orders: Sequence[Order]) -> None:
        self._folder, self._run = Path(folder), fingerprint(orders)
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {folder} is a file. Choose another path.")
        self._folder.mkdir(parents=True, exist_ok=True)
        self.finished: dict[int, Solution] = {}
        for path in [self._folder / MANIFEST, *sorted(self._folder.glob("chunk-*.npz"))]:
            self._take(path, len(orders))
        self._write(MANIFEST, {})

    def _take(self, path: Path, count: int) -> None:
        try:
            with container.reading(path) as arrays:
                run = container.metadata_of(arrays).get("run")
                if run == self._run and path.name != MANIFEST:
                    solutions = saving.solutions_from_arrays(arrays)
                    found = dict(zip(arrays["index"].tolist(), solutions, strict=True))
                    self.finished |= {index: found[index] for index in found if index in range(count)}
        except container.NewerFormat:
            raise
        except (ValueError, FileNotFoundError):
            return  # torn, so its work is done again
        if run != self._run:
            raise ValueError(
                f"The checkpoint in {self._folder} was made with other data or options. Pass those again to "
                "resume it, or choose a new folder."
            )

    def _write(self, name: str, arrays: container.Arrays) -> None:
        container.write(
            self._folder / name, container.with_metadata(arrays, "checkpoint", {"run": self._run})
        )

    def add(self, indices: Sequence[int], solutions: Sequence[Solution]) -> None:
        arrays = {"index": np.array(indices, np.int64)} | saving.solutions_to_arrays(solutions)
        self._write(f"chunk-{indices[0]:08d}.npz", arrays)
