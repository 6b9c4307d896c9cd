"""Standard test functions for computer experiments, each on the unit cube.

Every one is called as `f(X)` with X of shape (n, f.d), maps the cube onto the function's usual
domain, and returns shape (n,). `ALL` holds them in order of dimension.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "ALL",
    "Simulator",
    "ackley",
    "borehole",
    "branin",
    "colville",
    "franke",
    "friedman",
    "genz_continuous",
    "goldprice",
    "hartmann6",
    "ishigami",
    "log_sine",
    "michalewicz",
    "otl_circuit",
    "piston",
    "robot_arm",
    "sobol_g",
    "welch",
    "wing_weight",
]

_Array = NDArray[np.float64]
_Formula = Callable[[_Array], _Array]


class Simulator:
    """A test function of `d` inputs in [0, 1], known by its `name`."""

    def __init__(self, formula: _Formula, domain: ArrayLike) -> None:
        self._formula = formula
        self._low, self._high = np.asarray(domain, dtype=np.float64).T
        self.name: str = formula.__name__
        self.d: int = len(self._low)
        self.__doc__ = formula.__doc__

    def __call__(self, X: ArrayLike) -> _Array:
        """The output at each row of X. A vector is n points if d is 1, and one point otherwise."""
        points = np.asarray(X, dtype=np.float64)
        if points.ndim < 2:
            points = points.reshape((-1, 1) if self.d == 1 else (1, -1))
        if points.ndim != 2 or points.shape[1] != self.d:
            raise ValueError(
                f"X has shape {np.shape(X)}, but {self.name} takes (n, {self.d}): "
                "give a row per point and a column per input."
            )
        return self._formula((self._low + points * (self._high - self._low)).T)

    def __repr__(self) -> str:
        return f"<simulator {self.name}, d={self.d}>"

    def __reduce__(self) -> tuple[object, ...] | str:
        """Pickle by name, as a function is."""
        return self.name


def _on(*domain: tuple[float, float]) -> Callable[[_Formula], Simulator]:
    """Make a simulator of a formula that takes x of shape (d, n) within the given ranges."""
    return lambda formula: Simulator(formula, domain)


@_on((0, 1))
def log_sine(x: _Array) -> _Array:
    """log(x + 0.1) + sin(5πx): Example 1 of the GPfit paper."""
    return np.log(x[0] + 0.1) + np.sin(5 * np.pi * x[0])


@_on((-5, 10), (0, 15))
def branin(x: _Array) -> _Array:
    """Branin's function: smooth, with three equal minima of 0.397887."""
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


@_on((0, 1), (0, 1))
def franke(x: _Array) -> _Array:
    """Franke's surface: two peaks and a narrow dip."""
    a, b = 9 * x
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


@_on((-2, 2), (-2, 2))
def goldprice(x: _Array) -> _Array:
    """Goldstein and Price's polynomial, from 3 to about a million: Example 2 of the GPfit paper."""
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    return first * second


@_on((0, np.pi), (0, np.pi))
def michalewicz(x: _Array) -> _Array:
    """Michalewicz's function with m = 10: a plateau cut by steep valleys, with minimum -1.8013."""
    order = np.array([[1], [2]])
    return -np.sum(np.sin(x) * np.sin(order * x**2 / np.pi) ** 20, axis=0)


@_on(*[(-5, 5)] * 3)
def ackley(x: _Array) -> _Array:
    """Ackley's function on [-5, 5]³: a rippled funnel with a cusp of 0 at the centre."""
    funnel = 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=0)))
    return 20 + np.e - funnel - np.exp(np.mean(np.cos(2 * np.pi * x), axis=0))


@_on(*[(0, 1)] * 3)
def genz_continuous(x: _Array) -> _Array:
    """Genz's exp(-Σ a_k |x_k - u_k|), a = (4, 2, 0.5), u = (0.3, 0.6, 0.5): kinked and anisotropic."""
    return np.exp(-np.abs(x.T - [0.3, 0.6, 0.5]) @ np.array([4, 2, 0.5]))


@_on(*[(-np.pi, np.pi)] * 3)
def ishigami(x: _Array) -> _Array:
    """Ishigami's function with a = 7 and b = 0.1: the third input acts only together with the first."""
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


@_on(*[(-10, 10)] * 4)
def colville(x: _Array) -> _Array:
    """Colville's quartic, with minimum 0: Example 3 of the GPfit paper.

    This is the usual form. The paper prints a last term that divides by x2.
    """
    a, b, c, e = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - e) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (e - 1) ** 2) + 19.8 * (b - 1) * (e - 1)


@_on(*[(0, 1)] * 5)
def friedman(x: _Array) -> _Array:
    """Friedman's function: an interaction, a quadratic term and two linear ones."""
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


@_on(*[(0, 1)] * 6)
def hartmann6(x: _Array) -> _Array:
    """Hartmann's four wells, with minimum -3.32237: Example 4 of the GPfit paper."""
    depths = [1.0, 1.2, 3.0, 3.2]
    rates = np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    )
    centres = 1e-4 * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )
    return -np.exp(-np.sum(rates * (x.T[:, None] - centres) ** 2, axis=2)) @ depths


@_on((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
def otl_circuit(x: _Array) -> _Array:
    """The midpoint voltage of an output transformerless push-pull circuit: very smooth."""
    rb1, rb2, rf, rc1, rc2, gain = x
    base = 12 * rb2 / (rb1 + rb2)
    load = gain * (rc2 + 9)
    return ((base + 0.74) * load + 11.35 * rf + 0.74 * rf * load / rc1) / (load + rf)


@_on(*[(0, 1)] * 6)
def sobol_g(x: _Array) -> _Array:
    """Sobol's g-function with a = (0, 1, 4.5, 9, 99, 99): kinked, with two inputs nearly inert."""
    a = np.array([0, 1, 4.5, 9, 99, 99])
    return np.prod((np.abs(4 * x.T - 2) + a) / (1 + a), axis=1)


@_on((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (90_000, 110_000), (290, 296), (340, 360))
def piston(x: _Array) -> _Array:
    """The seconds that a piston takes to complete a cycle."""
    mass, area, initial_volume, spring, pressure, ambient, filling = x
    force = pressure * area + 19.62 * mass - spring * initial_volume / area
    gas = pressure * initial_volume * ambient / filling
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / volume**2))


@_on(
    (0.05, 0.15),
    (100, 50_000),
    (63_070, 115_600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12_045),
)
def borehole(x: _Array) -> _Array:
    """Water flow through a borehole between two aquifers, in m³ a year: smooth, ruled by the first input."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    spread = np.log(reach / radius)
    resistance = spread * (1 + upper / lower) + 2 * length * upper / (radius**2 * conductivity)
    return 2 * np.pi * upper * (upper_head - lower_head) / resistance


@_on(*[(0, 2 * np.pi)] * 4, *[(0, 1)] * 4)
def robot_arm(x: _Array) -> _Array:
    """The reach of a planar arm, from four angles and four lengths. The first angle is inert."""
    return np.abs(np.sum(x[4:] * np.exp(1j * np.cumsum(x[:4], axis=0)), axis=0))


@_on(
    (150, 200),
    (220, 300),
    (6, 10),
    (-10, 10),
    (16, 45),
    (0.5, 1),
    (0.08, 0.18),
    (2.5, 6),
    (1700, 2500),
    (0.025, 0.08),
)
def wing_weight(x: _Array) -> _Array:
    """The weight of a light aircraft's wing, in pounds: smooth and nearly linear."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    cosine = np.cos(np.radians(sweep))
    shape = area**0.758 * (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return 0.036 * shape * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49 + area * paint


@_on(*[(-0.5, 0.5)] * 20)
def welch(x: _Array) -> _Array:
    """The screening function of Welch and others: six strong inputs, twelve weak and two inert."""
    strong = 5 * x[11] / (1 + x[0]) + 5 * (x[3] - x[19]) ** 2 + x[4] + 40 * x[18] ** 3 - 5 * x[18]
    slopes = np.array([0.05, 0.08, -0.03, 0.03, -0.09, -0.01, -0.07, -0.04, 0.06, -0.01, -0.03])
    return strong + 0.25 * x[12] ** 2 + slopes @ x[[1, 2, 5, 6, 8, 9, 10, 13, 14, 16, 17]]


ALL = (
    log_sine,
    branin,
    franke,
    goldprice,
    michalewicz,
    ackley,
    genz_continuous,
    ishigami,
    colville,
    friedman,
    hartmann6,
    otl_circuit,
    sobol_g,
    piston,
    borehole,
    robot_arm,
    wing_weight,
    welch,
)
