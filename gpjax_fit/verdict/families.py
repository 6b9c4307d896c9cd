"""Runs that come in families, such as a dozen shapes of building that are each run under many conditions.

A new run of a known family is far easier to predict than a new family, so the verdict scores both.
"""

from typing import NamedTuple

import numpy as np

from gpjax_fit.data.runs import Design
from gpjax_fit.data.structure import labels, level_codes

FEWEST_FAMILIES = 3  # With two, one that is left out would have to be predicted from a single other.


class Families(NamedTuple):
    inputs: tuple[int, ...]  # those that are the same throughout a family
    label: np.ndarray  # each run's family, from 0
    has_kin: np.ndarray  # whether each run's family also has a run at a different point

    @property
    def rows(self) -> list[list[int]]:
        """The runs of each family."""
        order, ends = np.argsort(self.label, kind="stable"), np.cumsum(np.bincount(self.label))[:-1]
        return [rows.tolist() for rows in np.split(order, ends)]


def find_families(design: Design) -> Families | None:
    """Find the largest set of inputs that only change together. Each combination of them is a family.

    Return None unless the families have two runs or more on average.
    """
    codes = level_codes(design.inputs.to_unit(design.X))
    site = labels(codes)
    first = np.unique(site, return_index=True)[1]
    sites, counts = codes[first], codes.max(axis=0) + 1
    best: tuple[int, int, int, tuple[int, ...]] | None = None
    for k in np.flatnonzero((counts >= FEWEST_FAMILIES) & (2 * counts <= len(sites))).tolist():
        example = np.unique(sites[:, k], return_index=True)[1][sites[:, k]]
        fixed = tuple(np.flatnonzero((sites == sites[example]).all(axis=0) & (counts > 1)).tolist())
        if len(fixed) > 1 and (best is None or (len(fixed), counts[k]) > best[:2]):
            best = (len(fixed), int(counts[k]), k, fixed)
    if best is None:
        return None
    label = codes[:, best[2]]
    return Families(best[3], label, np.bincount(label[first])[label] > 1)
