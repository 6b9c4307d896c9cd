"""`load`, which reads a saved `Emulator` or `Emulators`."""

import os

from gpjax_fit.batch.emulators import Emulators
from gpjax_fit.emulator import Emulator, from_saved
from gpjax_fit.io import container, saving


def load(path: str | os.PathLike[str]) -> Emulator | Emulators:
    """Read a file that `save` wrote. Nothing in it is executed; a damaged one raises ValueError."""
    with container.reading(path) as arrays:
        saved = saving.from_arrays(arrays)
        return Emulators(saved.fits, saved.output_names) if saved.many else from_saved(saved)
