"""Drawing to a file, with no window."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpjax_fit.cli import console
from gpjax_fit.cli.files import check_destination
from gpjax_fit.cli.replacing import is_marked, writing

_FORMATS = (".png", ".pdf", ".svg")


def check_picture_path(path: str, *sources: str) -> None:
    check_destination("--output", path, *sources)
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"Cannot tell a picture format from {path}. End the name in .png, .pdf or .svg.")


def save_picture(draw: Callable[[], Any], path: str) -> None:
    """Save the figure of the axes that `draw` returns."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    figure = np.ravel(draw())[0].figure
    try:
        with writing(path, is_marked(b"Matplotlib")) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
    finally:
        pyplot.close(figure)
    console.tell(f"Wrote {path}.")
