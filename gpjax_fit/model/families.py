"""The correlation families, as plain descriptions. Their formulas are in `model/correlation.py`."""

import math
from dataclasses import dataclass, field
from numbers import Real


def _real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Gaussian:
    """The paper's correlation: exp(-Σ 10^β_k h_k²)."""

    power: float = field(default=2.0, init=False, repr=False)


@dataclass(frozen=True)
class PowerExponential:
    """exp(-Σ 10^β_k |h_k|^power), with 0 < power ≤ 2."""

    power: float = 1.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", _real("power", self.power))
        if not 0 < self.power <= 2:
            raise ValueError(
                f"power must be above 0 and at most 2, not {self.power}: no other value gives a correlation."
            )


@dataclass(frozen=True)
class Matern:
    """Π z^ν K_ν(z) / (Γ(ν) 2^(ν-1)) over the inputs, with z = 2√ν 10^β_k |h_k| and any ν > 0."""

    nu: float = 2.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", _real("nu", self.nu))
        if not (math.isfinite(self.nu) and self.nu > 0):
            raise ValueError(
                f"nu must be above 0 and finite, not {self.nu}. Try 0.5, 1.5 or 2.5, or Gaussian() for the "
                "smooth limit."
            )


Correlation = Gaussian | PowerExponential | Matern
