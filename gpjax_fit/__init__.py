"""Gaussian-process emulators for deterministic simulators, by the GPfit paper's method, on JAX.

The names below are the whole public interface, with `gpjax_fit.simulators` and `gpjax_fit.sklearn`.
Each loads on first use, so importing the package does not import JAX.
"""

import importlib
import os
import time
from typing import TYPE_CHECKING, Any

from gpjax_fit import _old_names

if TYPE_CHECKING:
    from gpjax_fit import simulators
    from gpjax_fit.batch.emulators import Emulators
    from gpjax_fit.batch.fitting import fit_many
    from gpjax_fit.calibration.calibrating import calibrate
    from gpjax_fit.calibration.history_matching import history_match
    from gpjax_fit.checks import FitWarning
    from gpjax_fit.data.declared import Categorical, Integer, Real
    from gpjax_fit.design.initial import initial_design
    from gpjax_fit.emulator import Emulator
    from gpjax_fit.field.emulator import Field, fit_field
    from gpjax_fit.fitting import fit, fit_auto
    from gpjax_fit.loading import load
    from gpjax_fit.model.families import Gaussian, Matern, PowerExponential
    from gpjax_fit.search.lhd import maximin_lhd
    from gpjax_fit.traced import correlation_matrix, deviance, nugget_lower_bound

__version__ = "0.3.0"
__all__ = [
    "Categorical",
    "Emulator",
    "Emulators",
    "Field",
    "FitWarning",
    "Gaussian",
    "Integer",
    "Matern",
    "PowerExponential",
    "Real",
    "calibrate",
    "correlation_matrix",
    "deviance",
    "fit",
    "fit_auto",
    "fit_field",
    "fit_many",
    "history_match",
    "initial_design",
    "load",
    "maximin_lhd",
    "nugget_lower_bound",
    "simulators",
]

_HOMES = {
    "data.declared": ("Categorical", "Integer", "Real"),
    "batch.emulators": ("Emulators",),
    "batch.fitting": ("fit_many",),
    "calibration.calibrating": ("calibrate",),
    "calibration.history_matching": ("history_match",),
    "checks": ("FitWarning",),
    "search.lhd": ("maximin_lhd",),
    "design.initial": ("initial_design",),
    "emulator": ("Emulator",),
    "field.emulator": ("Field", "fit_field"),
    "model.families": ("Gaussian", "Matern", "PowerExponential"),
    "fitting": ("fit", "fit_auto"),
    "loading": ("load",),
    "traced": ("correlation_matrix", "deviance", "nugget_lower_bound"),
}

_IMPORTED_AT = time.time()  # a source file that changes after this may not be the one that is running
_IMPORTED_BY = os.getpid()  # any other process that sees this is a fork

_old_names.install()


def __getattr__(name: str) -> Any:
    if name in ("simulators", "sklearn"):
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
