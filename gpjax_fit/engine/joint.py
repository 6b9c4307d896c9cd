"""A model's predictions together with the covariances of their errors, for models that are built on others.

Every array here ends in three axes, (J, N, M). The first holds a value and then, if slopes are asked for,
its derivative in each input, so J is 1 or 1 + d. A linear map acts on all J rows alike. `times` is the
product rule.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpjax_fit.model import kernel as kernels
from gpjax_fit.model.kernel import Named
from gpjax_fit.model.parameters import ModelSpec

if TYPE_CHECKING:
    from gpjax_fit.engine.protocol import FittedModel

SMALLEST_VARIANCE = 1e-16  # on a component's own scale: it keeps the slope of a square root finite


class Joint(NamedTuple):
    """K components at N points, each on its own scale."""

    mean: Any  # (K, J, N, 1)
    variance: Any  # (K, J, N, 1)
    covariance: Any  # (K, J, N, M): of the errors here with those at M other points


# It takes points (N, d), whether to give slopes, and NumPy or `jax.numpy`. Only NumPy gives slopes.
JointFunction = Callable[[Any, bool, ModuleType], Joint]


def joined(parts: Sequence[Joint], axis: int, xp: ModuleType = np) -> Joint:
    """Concatenate components (axis 0) or points (axis 2)."""
    if len(parts) == 1:
        return parts[0]
    return Joint(*(xp.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


def times(a: Any, b: Any) -> Any:
    """Multiply two arrays that each hold values and their slopes."""
    product = a[..., :1, :, :] * b
    if a.shape[-3] > 1:
        product[..., 1:, :, :] += a[..., 1:, :, :] * b[..., :1, :, :]
    return product


def chained(value: Any, derivative: Any, argument: Any) -> Any:
    """Apply the chain rule. A function has this value and this derivative at the argument's first row."""
    if argument.shape[-3] == 1:
        return value
    return np.concatenate([value, derivative * argument[..., 1:, :, :]], axis=-3)


def first_row(rows: int) -> np.ndarray:
    """Return the constant 1 with slopes of 0: (J, 1, 1)."""
    return np.eye(rows)[0, :, None, None]


def correlations_with(spec: ModelSpec, named: Named, V: np.ndarray) -> Callable[[Any, bool, ModuleType], Any]:
    """Return a function that gives a kernel between any points and the points V: (J, N, M)."""
    kernel = kernels.prepared(spec, named, np)
    fixed = kernels.placed(kernel, V.T[:, None], np)
    # With V along the axis of a stack, the slopes come for each pair of points, and not as their sum.
    stacked = kernels.prepared(spec, {name: part[None] for name, part in named.items()}, np)

    def correlations(U: Any, sloped: bool, xp: ModuleType) -> Any:
        if not sloped:
            points = kernels.placed(kernel, U.T[:, :, None], xp)
            return kernels.between(spec, spec.corr, kernel, points, fixed, xp)[None]  # type: ignore[arg-type]
        K, slopes = kernels.between_with_slopes(spec, stacked, U.T[:, None, :, None], fixed.mT[..., None], np)
        return np.concatenate([K[None], slopes(np.ones(1))])[..., 0].mT

    return correlations


def fading_correlation(V: np.ndarray, rates: Any) -> Callable[[Any, bool, ModuleType], Any]:
    """Return a Matérn 3/2 correlation between any points and V, with these inverse lengths: (J, N, M)."""
    rates = np.reshape(rates, (-1, 1, 1))

    def correlation(U: Any, sloped: bool, xp: ModuleType) -> Any:
        gaps = rates * (U.T[:, :, None] - V.T[:, None])
        distance = xp.sqrt(xp.sum(gaps * gaps, axis=0, keepdims=True) + SMALLEST_VARIANCE)
        found = (1 + distance) * xp.exp(-distance)
        return np.concatenate([found, -rates * gaps * np.exp(-distance)]) if sloped else found

    return correlation


def with_assumed_correlation(model: "FittedModel", V: np.ndarray) -> JointFunction:
    """Make the joint predictions of a model that knows only each point's own variance.

    An emulator's errors are tied together only between neighbouring runs. So they are given a Matérn 3/2
    correlation that fades over the spacing of the runs.
    """
    n, d = model.runs.X.shape
    correlation = fading_correlation(V, 3 * n ** (1 / d))
    deviations = np.sqrt(model.predict(V)[:, 1, None, None] + SMALLEST_VARIANCE)

    def joint(U: Any, sloped: bool, xp: ModuleType) -> Joint:
        normals = (model.predict(U) if xp is np else xp.asarray(model.traced()(U.T)))[:, :, None, :, None]
        if sloped:
            normals = np.concatenate([normals, model.slopes(U).mT[..., None]], axis=2)
        root = xp.sqrt(normals[:, 1, :1] + SMALLEST_VARIANCE)
        covariance = times(chained(root, 0.5 / root, normals[:, 1]), correlation(U, sloped, xp)) * deviations
        return Joint(normals[:, 0], normals[:, 1], covariance)

    return joint
