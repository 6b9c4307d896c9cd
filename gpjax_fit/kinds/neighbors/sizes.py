"""What `neighbors` means: when a fit is exact after all, and otherwise the sizes that it uses."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from gpjax_fit import checks
from gpjax_fit.data.options import ModelChoices
from gpjax_fit.data.settings import Settings

AUTO_EXACT_RUNS = 1000  # up to here "auto" is exact
AUTO_NEIGHBORS = 96
AUTO_PREDICTION = 208  # runs: a third less time than from AMPLE, for up to about a tenth more error
# A prediction uses MORE times the neighbours of a likelihood term, since it is made only once, but no more
# than AMPLE. Beyond that its cost rises much faster than its error falls.
MORE, AMPLE = 4, 256
GIVEN_PER_TERM = 3  # a block has one likelihood term for every three runs that it conditions on


class Sizes(NamedTuple):
    """Every tuned number on which a prediction by neighbours depends.

    They are saved with the model, so changing a default here changes new fits only.
    """

    given: int  # runs that each term of the likelihood is conditioned on, at least
    block: int  # those, and the runs whose terms share their factorisation
    prediction: int  # runs that each prediction uses
    # Neighbours are all but perfectly correlated, and what tells them apart lies in R's smallest
    # eigenvalues. So their threshold is `nug_thres` plus `raised`, up to `sound`, where round-off shows.
    raised: float = 10.0
    sound: float = 30.0
    # Inputs are stretched by this power of their inverse correlation length. Below 1, a weak input with a
    # sharp feature still counts, and an error in β does less harm.
    temper: float = 0.75
    idle: float = 1e-3  # an input with less than this share of the largest inverse length is ignored
    most_axes: int = 12  # for one categorical input; more levels than this are projected
    thinning: tuple[int, ...] = (256, 16)  # each coarser scale keeps one run in this many
    coarse_share: int = 8  # and gives one neighbour in this many
    # Beside a sweep of `long_line` runs, the nearest all lie on it. There every scale gets an equal share,
    # and each is `line_thinning` times as coarse as the last.
    long_line: int = 64
    line_thinning: int = 4
    spread_share: float = 0.75  # of the neighbours on a crowded design: they come from its spread runs
    # A search may return a run this share further away than the true one. With many inputs that saves
    # most of its work, and few of the runs differ.
    slack: float = 0.5
    flattest: float = 1e-8  # the floor on a neighbourhood's σ², over the fit's: a flat one can still err
    chance: float = 3.0  # standard deviations by which a neighbourhood's own σ² may stray by chance

    @classmethod
    def of(cls, neighbors: int) -> "Sizes":
        block = neighbors + math.ceil(neighbors / GIVEN_PER_TERM)
        return cls(neighbors, block, max(block, min(MORE * neighbors, AMPLE)))

    def pairs(self) -> tuple[tuple[str, Any], ...]:
        return tuple(self._asdict().items())

    @classmethod
    def read(cls, saved: Mapping[str, Any]) -> "Sizes":
        """Check sizes that come from a recipe or a file. None may be missing."""

        def checked(name: str, value: Any) -> Any:
            if cls.__annotations__[name] is float:
                if not 0 <= value < math.inf:
                    raise ValueError(f"its {name} is {value!r}")
                return float(value)
            if name == "thinning":
                return tuple(checks.whole(name, one, 1) for one in value)
            return checks.whole(name, value, 2 if name == "line_thinning" else 1, 2 * checks.MAX_EXACT_RUNS)

        return cls(*(checked(name, saved[name]) for name in cls._fields))

    def threshold(self, settings: ModelChoices) -> float:
        """Return the log of the largest condition number that a neighbourhood may have."""
        return max(settings.nug_thres, min(settings.nug_thres + self.raised, self.sound))

    def least_nugget(self, settings: Settings) -> float:
        """Return the most that δ_lb could be in a neighbourhood, whose λmax is at most its size."""
        return self.prediction / math.exp(self.threshold(settings))


def for_option(neighbors: int | str | None) -> tuple[Sizes, int]:
    """Return the sizes for `neighbors`, and the most distinct runs that are still fitted exactly."""
    if isinstance(neighbors, int):
        return (sizes := Sizes.of(neighbors)), sizes.prediction
    return Sizes.of(AUTO_NEIGHBORS)._replace(prediction=AUTO_PREDICTION), AUTO_EXACT_RUNS
