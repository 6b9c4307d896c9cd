"""What `neighbors` means: when a fit is exact after all, and how large its neighbourhoods are."""

import math
from typing import NamedTuple

from gpjax_fit.data.options import Options

QUICK_RUNS = 1000  # up to here "auto" is exact
AUTO_NEIGHBORS = 96
# A prediction is made once and a likelihood many times, so it can afford this many times the neighbours,
# until it has AMPLE. Beyond that its cost rises much faster than its error falls.
MORE, AMPLE = 4, 256
GIVEN_PER_TERM = 3  # a block's factorisation serves a further run for each three that it is given
# Neighbours are all but perfectly correlated, and what tells them apart lies in R's smallest eigenvalues.
# So their threshold is `nug_thres` plus RAISED, as far as SOUND, where round-off starts to show.
RAISED, SOUND = 10.0, 30.0


class Sizes(NamedTuple):
    given: int  # runs that each term of the likelihood is conditioned on, at least
    block: int  # those, and the runs whose terms share their factorisation
    prediction: int

    @classmethod
    def of(cls, neighbors: int) -> "Sizes":
        block = neighbors + math.ceil(neighbors / GIVEN_PER_TERM)
        return cls(neighbors, block, max(block, min(MORE * neighbors, AMPLE)))


def sizes_of(options: Options) -> Sizes:
    """For a member that was fitted by neighbours."""
    return Sizes.of(int(options.neighbors))  # type: ignore[arg-type]


def neighbors_for(options: Options, n: int) -> int | None:
    """The neighbours to fit n distinct runs with, or None for the exact GP."""
    if isinstance(options.neighbors, int):
        return options.neighbors if Sizes.of(options.neighbors).prediction < n else None
    return AUTO_NEIGHBORS if options.may_approximate and n > QUICK_RUNS else None


def threshold(options: Options) -> float:
    return max(options.nug_thres, min(options.nug_thres + RAISED, SOUND))


def least_nugget(options: Options) -> float:
    """The most that δ_lb could be in any neighbourhood, since λmax is at most its number of runs."""
    return sizes_of(options).prediction / math.exp(threshold(options))


def described(options: Options) -> str | None:
    """A sentence for the user of a member, if it is not exact."""
    if options.neighbors is None:
        return None
    return (
        f"This is not the exact GP: it was fitted by the Vecchia approximation with "
        f"neighbors={options.neighbors}, and each prediction uses {sizes_of(options).prediction} runs."
    )
