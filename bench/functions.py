"""More test functions for the benchmarks, on the unit cube. The formulas are the literature's."""

import numpy as np

from gpjax_fit.simulators import Simulator, _on

UNIT = (0, 1)


@_on(UNIT)
def forrester(x):
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


@_on((0.5, 2.5))
def gramacy_lee(x):
    return np.sin(10 * np.pi * x[0]) / (2 * x[0]) + (x[0] - 1) ** 4


@_on((0.01, 1), (0.01, 1))
def currin(x):
    top, bottom = np.polyval([2300, 1900, 2092, 60], x[0]), np.polyval([100, 500, 4, 20], x[0])
    return -np.expm1(-0.5 / x[1]) * top / bottom


@_on((-2, 2), (-1, 1))
def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


@_on(UNIT, UNIT)
def lim(x):
    return ((30 + 5 * x[0] * np.sin(5 * x[0])) * (4 + np.exp(-5 * x[1])) - 100) / 6


@_on((-2, 2), (-2, 2))
def rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x), axis=0)


@_on((-3, 3), (-3, 3))
def peaks(x):
    a, b = x
    hills = 3 * (1 - a) ** 2 * np.exp(-(a**2) - (b + 1) ** 2) - np.exp(-((a + 1) ** 2) - b**2) / 3
    return hills - 10 * (a / 5 - a**3 - b**5) * np.exp(-(a**2) - b**2)


@_on(*[(-10, 10)] * 3)
def levy(x):
    w = 1 + (x - 1) / 4
    inner = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2), axis=0)
    return np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


@_on(*[UNIT] * 3)
def dette_curved(x):
    a, b, c = x
    return 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2 + 16 * np.sqrt(c + 1) * (2 * c - 1) ** 2


@_on((0.01, 1), *[UNIT] * 3)
def park(x):
    a, b, c, d = x
    return a / 2 * (np.sqrt(1 + (b + c**2) * d / a**2) - 1) + (a + 3 * d) * np.exp(1 + np.sin(c))


@_on(*[(-2, 2)] * 4)
def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2, axis=0)


@_on(*[(-5, 5)] * 5)
def styblinski(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x, axis=0) / 2


@_on(*[UNIT] * 5)
def corner_peak(x):
    return (1 + np.linspace(0.2, 0.8, len(x)) @ x) ** -(len(x) + 1.0)


@_on(*[UNIT] * 6)
def gramacy_six(x):
    return np.exp(np.sin((0.9 * (x[0] + 0.48)) ** 10)) + x[1] * x[2] + x[3]


@_on(*[UNIT] * 7)
def oscillatory(x):
    return np.cos(1 + np.linspace(0.3, 2.2, len(x)) @ x)


@_on(*[UNIT] * 8)
def dette_eight(x):
    sums = np.cumsum(x[2:], axis=0)[1:]
    return dette_curved._formula(x[:3]) + np.arange(4, 9) @ np.log1p(sums)


@_on(*[UNIT] * 10)
def product_peak(x):
    return np.prod(1 / (1 + (np.geomspace(3, 0.2, len(x))[:, None] * (x - 0.4)) ** 2), axis=0)


@_on(*[UNIT] * 20)
def decaying(x):
    """Twenty inputs, each of less effect than the last."""
    weights = 0.75 ** np.arange(len(x))
    return weights @ np.sin(3 * x) + np.tanh(weights @ (x - 0.5)) * x[0]


ALL = tuple(one for one in list(globals().values()) if isinstance(one, Simulator))
