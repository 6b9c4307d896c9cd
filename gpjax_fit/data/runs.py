"""Checked runs of a simulator, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.inputs import Inputs, constant_columns

if TYPE_CHECKING:
    from gpjax_fit.engine.fits import Fit

OUTSIDE = 0.05  # of an input's range: a point further out than this is plainly extrapolated
CONSTANT_TOLERANCE = 1e-6  # relative: as near a constant input as a trip through float32 leaves it


@dataclass(frozen=True, eq=False)
class Design:
    """The points at which the simulator was run. Outputs that hold the same Design share the work on it."""

    X: np.ndarray  # (n, d), as `Columns.read` gives it
    inputs: Inputs
    failed: np.ndarray  # (k, d): the runs that gave no output
    growing: bool = False  # it comes from an update, and more are likely to follow
    _derived: dict[Any, Any] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, (self.X, self.inputs, self.failed, self.growing)

    def derived(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return function(self, *args), which is computed once and cached."""
        if (key := (function, *args)) not in self._derived:
            self._derived[key] = function(self, *args)
        return self._derived[key]

    def subset(self, rows: np.ndarray) -> "Design":
        return Design(checks.frozen(self.X[rows]), self.inputs, self.failed[:0])

    def followed_by(self, other: "Design", growing: bool) -> "Design":
        """Return these runs and then another design's, on this one's unit cube."""
        X, failed = np.concatenate([self.X, other.X]), np.concatenate([self.failed, other.failed])
        X.flags.writeable = failed.flags.writeable = False
        design, known = Design(X, self.inputs, failed, growing), vars(self)
        if "_inside" in known and not np.count_nonzero(self.inputs.guessed | self.constant):
            # More runs cannot change these, and a loop would spend much of its time on them.
            vars(design).update({name: known[name] for name in ("constant", "region", "_inside")})
        return design

    @cached_property
    def constant(self) -> np.ndarray:
        """Which inputs never vary."""
        return constant_columns(self.X)

    @cached_property
    def region(self) -> np.ndarray:
        """The box to work in, (d, 2): the bounds, or the runs' range where the bounds were only guessed."""
        bounds, guessed, tried = self.inputs.bounds, self.inputs.guessed, np.vstack([self.X, self.failed])
        if not guessed.any():
            return bounds
        reach = np.array([tried.min(axis=0), tried.max(axis=0)]).clip(*bounds.T).T
        return checks.frozen(np.where(guessed[:, None], reach, bounds))

    @cached_property
    def _inside(self) -> tuple[np.ndarray, np.ndarray]:
        (low, high), log = self.region.T, np.array(self.inputs.columns.log)
        factor = np.where(log, high / np.where(log, low, 1.0), 1.0) ** OUTSIDE
        margin = np.where(log, 0.0, OUTSIDE * (high - low))
        slack = CONSTANT_TOLERANCE * np.abs(self.X[0])
        low, high = np.where(
            self.constant,
            [self.X[0] - slack, self.X[0] + slack],
            [low / factor - margin, high * factor + margin],
        )
        return low[None], high[None]

    def outside(self, X: np.ndarray) -> np.ndarray:
        """Flag which points lie plainly beyond the region, off a constant input or at an untried level."""
        low, high = self._inside
        beyond = (low > X) | (high < X)
        flags: Any = beyond.any(axis=1) if np.count_nonzero(beyond) else np.zeros(len(X), bool)
        if any(counts := self.inputs.columns.counts):
            for k in np.flatnonzero(counts):
                flags |= ~np.isin(X[:, k], self.X[:, k])
        return flags


@dataclass(frozen=True, slots=True, eq=False)
class Runs:
    """One output's values on its design.

    `dropped` counts the failed runs. That count is all that files of format 1 keep of them.
    """

    design: Design
    y: np.ndarray
    noise: np.ndarray | None = None
    dropped: int = 0
    # If the noise is known only up to a factor, `noise` is the product of these two.
    noise_shape: np.ndarray | None = None
    noise_factor: float = 0.0
    low: "Fit | None" = None  # the emulator of a cheaper simulator of this output, if there is one

    @property
    def cheap(self) -> "Fit":
        """`low`, for code that cannot do without it."""
        if self.low is None:
            raise ValueError("it lacks its cheap emulator")
        return self.low

    @property
    def explored(self) -> Design:
        """The runs of this simulator and of all cheaper ones, which together show what the inputs do."""
        if self.low is None:
            return self.design
        return self.design.derived(Design.followed_by, self.low.runs.explored, False)  # type: ignore[no-any-return]

    @property
    def X(self) -> np.ndarray:
        return self.design.X

    @property
    def noisy(self) -> bool:
        return self.noise is not None and bool(self.noise.any())

    @property
    def one_sign(self) -> bool:
        """Whether the outputs are all positive or all negative, as a transform needs."""
        return bool((self.y > 0).all() or (self.y < 0).all())

    def subset(self, rows: np.ndarray) -> "Runs":
        """Return the runs in these rows, with the same map to the unit cube."""
        noise, shape = (None if part is None else part[rows] for part in (self.noise, self.noise_shape))
        return Runs(self.design.subset(rows), self.y[rows], noise, 0, shape, self.noise_factor, self.low)

    def with_relative_noise(self) -> "Runs":
        """Return these runs, with their noise taken as known only up to a factor."""
        return replace(self, noise_shape=self.noise, noise_factor=1.0)

    def with_noise_factor(self, factor: float) -> "Runs":
        """Return these runs, with this factor on the shape of their noise, if they have one."""
        if self.noise_shape is None or factor == self.noise_factor:
            return self
        return replace(self, noise=checks.frozen(factor * self.noise_shape), noise_factor=float(factor))


def assemble(
    name: Callable[[int], str],
    X: np.ndarray,
    Y: np.ndarray,
    noise: np.ndarray | None,
    missing: str,
    inputs: Callable[[np.ndarray], Inputs],
    may_be_empty: bool = False,
    noise_name: str = "noise",
) -> list[Runs]:
    """Make the `Runs` of each row of Y, (m, n), without its NaN values. They may share Y's memory.

    Outputs that lost the same runs share a design, and `inputs` gives its map from the runs that it kept.
    `noise_name` is the argument that gave `noise`: "noise" or "noise_shape".
    """
    lost = np.isnan(Y)
    alike: dict[bytes, Any] = {b"": slice(None)}
    if lost.any():
        refused = lost.any(axis=1) & ~(lost.all(axis=1) & may_be_empty)
        if missing == "raise" and refused.any():
            checks.finite(
                name(int(refused.argmax())),
                Y[refused.argmax()],
                'Pass missing="drop" to leave those runs out.',
            )
        alike = {}
        for j, flags in enumerate(np.packbits(lost, axis=1)):
            alike.setdefault(flags.tobytes(), []).append(j)
    if noise is not None and (absent := np.isnan(noise) & ~lost).any():
        checks.finite(
            noise_name,
            np.where(absent.any(axis=0), np.nan, 0.0),
            "Give a variance for every run that is used.",
        )

    runs: list[Any] = [None] * len(Y)
    for outputs in alike.values():
        failed = lost[outputs][0]
        dropped = int(np.count_nonzero(failed))
        kept = ~failed if dropped else slice(None)
        design = Design(
            checks.frozen(X[kept]), inputs(X[kept] if len(X) - dropped > 1 else X), checks.frozen(X[failed])
        )
        ys = Y[outputs][:, kept]
        ys.flags.writeable = False
        noises = [None] * len(ys) if noise is None else checks.frozen(noise[outputs][:, kept])
        for j, y, own in zip(np.arange(len(Y))[outputs].tolist(), ys, noises, strict=True):
            runs[j] = Runs(design, y, own, dropped)
    return [one.with_relative_noise() for one in runs] if noise_name == "noise_shape" else runs


def joined(old: list[Runs], new: list[Runs], growing: bool) -> list[Runs]:
    """Append each output's new runs to its old ones. Designs that were shared on both sides stay shared."""
    designs: dict[tuple[Design, Design], Design] = {}
    runs = []
    for a, b in zip(old, new, strict=True):
        if (key := (a.design, b.design)) not in designs:
            designs[key] = a.design.followed_by(b.design, growing)
        y, noise = np.concatenate([a.y, b.y]), None
        y.flags.writeable = False
        if b.noise is not None:  # runs that came without a variance were exact
            noise = checks.frozen(np.append(np.zeros(len(a.y)) if a.noise is None else a.noise, b.noise))
        shape = None
        if b.noise_shape is not None:
            shape = np.append(np.zeros(len(a.y)) if a.noise_shape is None else a.noise_shape, b.noise_shape)
            shape, noise = checks.frozen(shape), checks.frozen(a.noise_factor * shape)
        runs.append(Runs(designs[key], y, noise, a.dropped + b.dropped, shape, a.noise_factor, a.low))
    return runs
