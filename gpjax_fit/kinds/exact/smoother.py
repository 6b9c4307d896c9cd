"""Predicting many outputs with one process's factorisation, which costs little more than predicting one."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from gpjax_fit.engine.protocol import Groups, Smoother
from gpjax_fit.execution.blas import one_blas_thread
from gpjax_fit.kinds.exact.factorisation import is_small
from gpjax_fit.model import prediction
from gpjax_fit.model.linalg import whiten

if TYPE_CHECKING:
    from gpjax_fit.kinds.exact.model import ExactGP


def for_outputs(model: "ExactGP", Y: np.ndarray) -> Smoother:
    """Return the smoother of a process that has no transform, for outputs Y, (r, n)."""
    factorisation, design, Y = model.factorisation, model.design, Y[:, model.design.rows]
    unit = model.curve.scale**2  # takes a variance from the model's scale to the user's
    units = np.append(np.ones(len(Y)), unit * model.sigma**2)[:, None]
    with one_blas_thread():
        own = factorisation.unpadded
        others = prediction.with_outputs(own, whiten(own.L, Y, np), np)

    def traced() -> Callable[[Any], Any]:
        def predict(U: Any) -> Any:
            posterior = jax.tree.map(jnp.asarray, own)
            return units * prediction.predict_outputs(model.spec, posterior, U, others.z, others.coefficients)

        return predict

    def leave_out(rows: np.ndarray, together: Groups) -> np.ndarray:
        variance = unit * model.leave_out(rows, together)[0, 1]
        root = factorisation.precision_root()
        errors = others.alpha / np.einsum("ij,ij->i", root, root)  # Dubrule's closed form
        for group in model.distinct(together):
            errors[:, group] = np.linalg.solve(root[group] @ root[group].T, others.alpha[:, group].T).T
        return np.vstack([(Y - errors)[:, design.place[rows]], variance])

    return Smoother(
        lambda U: units * factorisation.predict_outputs(U, others.z, others.coefficients),
        traced,
        leave_out,
        unit * model.components[0].noise,
        np.sum(others.z**2, axis=1) / (unit * np.sum(own.z**2) or np.inf),
        ((model.spec, others),) * is_small(design.n, design.d),
        lambda found: units * next(found)[[*range(len(Y)), -1]],
    )
