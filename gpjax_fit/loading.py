"""`load`, which reads a saved `Emulator` or `Emulators`."""

import os

from gpjax_fit.batch.emulators import Emulators
from gpjax_fit.emulator import Emulator, from_saved
from gpjax_fit.field import saving as field_saving
from gpjax_fit.field.emulator import Field
from gpjax_fit.io import container, saving


def load(path: str | os.PathLike[str]) -> Emulator | Emulators | Field:
    """Read a file that `save` wrote. Nothing in it is executed; a damaged one raises ValueError."""
    with container.reading(path) as arrays:
        if container.metadata_of(arrays)["kind"] == field_saving.KIND:
            return Field(field_saving.from_arrays(arrays))
        saved = saving.from_arrays(arrays)
        return Emulators(saved.fits, saved.output_names) if saved.many else from_saved(saved)
