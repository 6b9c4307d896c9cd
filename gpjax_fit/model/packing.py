"""Packing named arrays into one row of numbers, and unpacking them."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np


class Packing:
    """Where each named part lies along a row. A stack of rows unpacks into stacks of parts."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes, self.size = dict(shapes), 0
        self.places: dict[str, Any] = {}
        for name, shape in shapes.items():
            self.places[name] = slice(self.size, self.size + math.prod(shape)) if shape else self.size
            self.size += math.prod(shape)

    def __contains__(self, name: str) -> bool:
        return name in self.shapes

    def part(self, rows: Any, name: str) -> Any:
        part, shape = rows[..., self.places[name]], self.shapes[name]
        return part.reshape(*rows.shape[:-1], *shape) if len(shape) > 1 else part

    def unpack(self, rows: Any) -> dict[str, Any]:
        return {name: self.part(rows, name) for name in self.shapes}

    def pack(self, parts: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Join all the parts into one row."""
        return xp.concatenate([xp.ravel(parts[name]) for name in self.shapes])

    def changed(self, rows: np.ndarray, **parts: Any) -> np.ndarray:
        """Return a copy of the rows, with these parts replaced."""
        rows = np.array(rows)
        for name, part in parts.items():
            if len(self.shapes[name]) > 1 and np.ndim(part):
                part = np.reshape(
                    part, (*np.shape(part)[: -len(self.shapes[name])], math.prod(self.shapes[name]))
                )
            rows[..., self.places[name]] = part
        return rows
