"""The settings of one Gaussian process: everything that decides how it is searched and how it predicts."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

from gpjax_fit import checks
from gpjax_fit.data.options import CHOICES, ModelChoices, Options
from gpjax_fit.model.trend import term_count


@dataclass(frozen=True)
class Settings(ModelChoices):
    """The user's choices for one process, and those that a kind of emulator makes for them.

    The defaults are the paper's model. Every field is saved with the process, so a later change to a
    default does not change a saved emulator. `search` may also be "prior": a few descents from around the
    centre of the prior, with no screen.
    """

    warped: bool = False  # each input is bent by a fitted warp
    warp_margin: float = 0.0  # how far beyond the unit cube a warp keeps its formula
    additive: bool = False  # the correlation has a further term for each input alone
    restricted: bool = False  # the likelihood is the restricted one (REML)
    priors: bool = False  # β has a prior, and the parameters that the runs decided are counted
    trace_bound: bool = False  # the nugget's lower bound comes from R's trace, not from its eigenvalues
    # It is compiled with room for every option, so that the candidate models share programs.
    shared_form: bool = False
    nugget_is_noise: bool = True  # otherwise an estimated nugget may also stand for unresolved detail
    noise_is_relative: bool = False  # the runs' noise is taken as known only up to a factor
    # Whether the design is treated as a grid or sweeps (see `data.structure`). None decides from the runs.
    structured: bool | None = None
    # If the runs crowd, the number of spread runs that decided the parameters (see `engine.thinning`).
    spread_runs: int | None = None
    # A transform's curve holds from `floor_margin` below the smallest log y. If `ceiling_share` is set, it
    # holds up to that share of the range of log y above the largest, plus `ceiling_margin`.
    floor_margin: float = math.log(4)
    ceiling_share: float | None = None
    ceiling_margin: float = math.log(2)

    allowed: ClassVar[dict[str, tuple[str, ...]]] = CHOICES | {"search": (*CHOICES["search"], "prior")}

    @staticmethod
    @lru_cache(maxsize=256)
    def of(options: Options, structured: bool | None = None) -> "Settings":
        """Return the settings that the user's options ask for. Outputs with equal options share one."""
        chosen = {field.name: getattr(options, field.name) for field in fields(ModelChoices)}
        return Settings(**chosen, structured=structured)

    @classmethod
    def checked(cls, d: int, **given: Any) -> Self:
        raw = super().checked(d, **given)
        for field in fields(cls):
            if field.type is bool or (field.name == "structured" and raw.structured is not None):
                checks.flag(field.name, getattr(raw, field.name))
        if raw.spread_runs is not None:
            checks.whole("spread_runs", raw.spread_runs, 1)
        if not all(
            0 <= one < math.inf
            for one in (raw.warp_margin, raw.floor_margin, raw.ceiling_share or 0, raw.ceiling_margin)
        ):
            raise ValueError("the margins of a warp and of a transform must be finite and not negative")
        return raw

    @cached_property
    def shared(self) -> "Settings":
        """These settings without the values of a given β. Outputs for which this is equal share a search."""
        return self if self.beta is None else replace(self, beta=())

    def keeping(self, beta: Any) -> "Settings":
        """Return these settings with β fixed at this array."""
        return self.changed(beta=tuple(beta.tolist()), optim_start=None)

    def changed(self, **changes: Any) -> "Settings":
        """Return a copy with these fields changed. The many outputs that ask for one copy share it."""
        return _changed(self, *changes.items())

    @property
    def cap(self) -> float:
        """e^a, the largest condition number allowed."""
        return math.exp(self.nug_thres)

    @property
    def power(self) -> float:
        """The power of an input's distance that θ multiplies."""
        return float(getattr(self.corr, "power", 1))

    def search_sizes(self, d: int) -> tuple[int, int, int]:
        """Return the paper's numbers of candidates, of those kept, and of clusters."""
        return self.control or (200 * d, 80 * d, 2 * d)

    def widening(self, n: int, d: int, known_noise: bool) -> float:
        """Return the factor on σ's maximum-likelihood estimate, in an emulator from release 1's `fit_auto`.

        That estimate is too small after k parameters were tuned to the same n runs, and the MSE
        treats β as known. Each effect is of order k/n. With noise, known or estimated, σ also sets
        the mean or the noise level, so it is left alone.
        """
        k, noisy = d + term_count(self.trend, d), known_noise or self.nugget == "mle"
        return 1 + 2.5 * k / n if self.widened and not noisy else 1.0


@lru_cache(maxsize=512)
def _changed(settings: Settings, *changes: tuple[str, Any]) -> Settings:
    return replace(settings, **dict(changes))
