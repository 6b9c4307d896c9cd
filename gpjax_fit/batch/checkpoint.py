"""A folder of finished chunks, from which a killed run resumes."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpjax_fit.data.options import Options
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.io import container, records, saving

MANIFEST = "gpjax-fit-manifest.npz"


def fingerprint(requests: Sequence[FitRequest]) -> str:
    """Return a digest of everything that decides the results. It is the same in every release."""

    @cache
    def encoded(options: Options) -> bytes:
        return json.dumps(options.to_json(), sort_keys=True).encode()

    digest, last = hashlib.sha256(), None
    for runs, recipe, earlier, refit, *_ in requests:
        options = recipe.options
        if earlier and refit == "none" and not options.auto:  # the β that is kept counts as an option
            options = replace(options, beta=tuple(earlier.leader.beta.tolist()), optim_start=None)
        design, last, inputs = (None if runs.design is last else runs.X), runs.design, runs.design.inputs
        arrays = [
            design,
            inputs.bounds,
            runs.y,
            runs.noise,
            earlier.leader.starts if earlier and refit == "warm" else None,
        ]
        if earlier and (options.auto or options.transform or not inputs.columns.plain):
            arrays += [np.append(one.parameters, refit == "warm") for _, one in earlier.model.estimates]
        if runs.noise_shape is not None:
            arrays.append(runs.noise_shape)
        if runs.low is not None:
            digest.update(fingerprint([FitRequest(runs.low.runs, runs.low.recipe, runs.low)]).encode())
        for array in arrays:
            digest.update(
                b"-" if array is None else repr(array.shape).encode() + array.astype("<f8").tobytes()
            )
        digest.update(encoded(options))
        if not inputs.columns.plain:
            digest.update(json.dumps(saving.columns_to_json(inputs.columns)).encode())
    return digest.hexdigest()


class Checkpoint:
    """The finished chunks of one batch, in a folder.

    Every file holds its batch's `fingerprint`, so none from another batch is ever taken for this one's.
    """

    def __init__(self, folder: str | os.PathLike[str], requests: Sequence[FitRequest]) -> None:
        self._folder, self._run = Path(folder), fingerprint(requests)
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {folder} is a file. Choose another path.")
        self._folder.mkdir(parents=True, exist_ok=True)
        self.finished: dict[int, Fit] = {}
        for path in [self._folder / MANIFEST, *sorted(self._folder.glob("chunk-*.npz"))]:
            self._take(path, requests)
        self._write(MANIFEST, {}, {})

    def _take(self, path: Path, requests: Sequence[FitRequest]) -> None:
        try:
            with container.reading(path) as arrays:
                metadata = container.metadata_of(arrays)
                run = metadata.get("run")
                if run == self._run and path.name != MANIFEST:
                    index = container.column(arrays, "index", "i")
                    fits = saving.read_fits(arrays, metadata, [requests[j].resolved()[:2] for j in index])
                    self.finished |= dict(zip(index, fits, strict=True))
        except container.NewerFormat:
            raise
        except (ValueError, FileNotFoundError):
            return  # the file is missing or damaged, so its work is done again
        if run != self._run:
            raise ValueError(
                f"The checkpoint in {self._folder} was made with other data or options. Pass those again to "
                "resume it, or choose a new folder."
            )

    def _write(self, name: str, arrays: container.Arrays, metadata: dict[str, Any]) -> None:
        container.write(
            self._folder / name, container.with_metadata(arrays, "checkpoint", metadata | {"run": self._run})
        )

    def add(self, indices: Sequence[int], fits: Sequence[Fit]) -> None:
        arrays, metadata = records.to_arrays(fits)
        self._write(f"chunk-{indices[0]:08d}.npz", {"index": np.array(indices, np.int64)} | arrays, metadata)
