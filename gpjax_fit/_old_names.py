"""The modules that pickles from release 1 name, and where their contents live now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "gpjax_fit.auto": (),
    "gpjax_fit.auto.choosing": ("fitting",),
    "gpjax_fit.diagnostics": ("checking.scores", "checking.sensitivity"),
    "gpjax_fit.families": ("model.families",),
    "gpjax_fit.lhd": ("search.lhd",),
    "gpjax_fit.pieces": ("traced",),
    "gpjax_fit.predictor": ("engine.results",),
    "gpjax_fit.report": ("checking.report",),
}


class _Finder:
    """Makes each old module on demand, from the public names of its successors."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=not MOVED[name]) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__]:
            found = vars(importlib.import_module(f"gpjax_fit.{home}"))
            vars(module).update({name: found[name] for name in found if not name.startswith("_")})


def install() -> None:
    sys.meta_path.append(_Finder())
