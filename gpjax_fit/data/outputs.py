"""The one map between the user's outputs and the model's, for all the outputs of a design at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.model import trend as trends
from gpjax_fit.model.output import LOG_RANGE, OutputCurve, box_cox
from gpjax_fit.wording import words

EPS = float(np.finfo(float).eps)


def require_transformable(name: Callable[[int], str], Y: np.ndarray, options: Options) -> None:
    """Refuse outputs Y, (m, n), that are not positive if a transform is asked for. `name(j)` names row j."""
    if options.transform and (bad := Y <= 0).any():
        j = int(bad.any(axis=1).argmax())
        raise ValueError(
            f"{words().option('transform', options.transform)} needs positive outputs, but {name(j)} is 0 or "
            f"below in {checks.rows(bad[j])}. Shift or negate it, or fit with no transform. If those runs "
            f"failed, {words().mark_failed('them', Y[j, bad[j]].tolist())}."
        )


class Outputs:
    """The standardised outputs of one design, and the map back to the user's units.

    w = shift + scale · (F offset + y), where each row of `y`, (m, n), has mean square 1.

    w is the output itself. Under a transform it is log |output / centre|, with the output's sign, and the
    centre is the geometric mean. Taking out the least-squares trend first leaves the deviance's minimum where
    it was, and keeps a large mean or slope from swamping what is left.
    """

    def __init__(
        self, design: UnitDesign, Y: np.ndarray, noise: np.ndarray | None, settings: Settings
    ) -> None:
        self.design, self.transform, self._settings = design, settings.transform, settings
        n, F, Y = design.n, design.F, Y if design.n == Y.shape[1] else Y[:, design.rows]
        self.shift, magnitude = Y[:, 0], np.abs(Y).max(axis=1)
        if self.transform:
            self.sign, logs = np.sign(Y[:, 0]), np.log(np.abs(Y))
            noise = None if noise is None else noise / Y / Y
            self.log_centre, magnitude = logs.mean(axis=1), 2 * (1 + np.abs(logs).max(axis=1))
            Y = logs - self.log_centre[:, None]
            self._range, self.shift, Y = (
                (Y.min(axis=1), Y.max(axis=1)),
                np.zeros(len(Y)),
                Y * self.sign[:, None],
            )
        # A power of two, so dividing is exact.
        unit = np.ldexp(1.0, np.frexp(np.where(magnitude > 0, magnitude, 1.0))[1] - 1)[:, None]
        centred = Y / unit - self.shift[:, None] / unit
        # With einsum an output's rounding does not depend on the other outputs. With a matrix product it may.
        offset = np.einsum("mn,pn->mp", centred, F) / n * (self.transform != "boxcox")
        residual = centred - np.einsum("mp,pn->mn", offset, F)
        spread = np.sqrt(np.einsum("mn,mn->m", residual, residual) / n)

        # Whether the trend alone explains y, up to the rounding of y and of the regression.
        flat = spread <= EPS * (1 + (64 * np.abs(offset).max(axis=1) if design.rank > 1 else 0.0))
        self.exact = flat & (noise is None)
        if noise is not None:
            noise = noise / unit / unit
        if flat.any():
            spread = np.where(flat, 1.0 if noise is None else np.sqrt(noise.mean(axis=1)), spread)
            residual[self.exact] = 0.0
        self.scale, self.offset, self.y = (
            unit[:, 0] * spread,
            offset / spread[:, None],
            residual / spread[:, None],
        )
        self.noise = None if noise is None else noise / spread[:, None] ** 2

    @property
    def bend(self) -> np.ndarray:
        """The factor that takes each row of `y` to its centred logarithm under Box-Cox, and otherwise 0."""
        return self.sign * self.scale if self.transform == "boxcox" else np.zeros(len(self.y))

    @property
    def log_scale(self) -> np.ndarray:
        """The mean log of the output's change for a unit of the model's: the transform's Jacobian."""
        return np.log(self.scale) + (self.log_centre if self.transform else 0.0)

    def reported(self, power: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the shift and scale from the model's units to those of `mu` and `sigma2`.

        Those are the output's, its logarithm's, or (output^power - 1) / power's.
        """
        if not self.transform:
            return self.shift, self.scale
        return self.sign * box_cox(self.log_centre, power), self.scale * np.exp(power * self.log_centre)

    def mu(self, coefficients: Any, power: Any) -> np.ndarray:
        """Return the trend's coefficients on the user's inputs: (m, p)."""
        shift, scale = self.reported(power)
        centred = scale[:, None] * np.einsum("mq,pq->mp", self.offset + coefficients, self.design.rotation)
        centred[:, 0] += shift
        return trends.in_user_units(self.design.trend, centred, self.design.inputs.scaled_bounds)

    def curves(self, power: Any) -> np.ndarray:
        """Return the fields of each output's `OutputCurve`, from the model's scale to the user's: (m, 6)."""
        curve, settings = OutputCurve(self.shift, self.scale), self._settings
        if self.transform:
            (low, high), ceiling = self._range, LOG_RANGE
            if settings.ceiling_share is not None:
                ceiling = high + settings.ceiling_share * (high - low) + settings.ceiling_margin
            curve = OutputCurve(
                0.0,
                self.sign * np.exp(self.log_centre),
                self.sign * self.scale,
                power,
                low - settings.floor_margin,
                np.minimum(ceiling, LOG_RANGE),
            )
        rows = np.empty((len(self.y), len(curve)))
        for k, values in enumerate(curve):
            rows[:, k] = values
        return rows
