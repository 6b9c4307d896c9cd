"""gpjax-fit as a scikit-learn regressor, for pipelines, cross-validation and grid search."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'GPRegressor needs scikit-learn. Install it with pip install ".[sklearn]" in the gpjax-fit folder.'
    ) from error

from gpjax_fit import fit, fit_many
from gpjax_fit.model.families import Correlation, Gaussian

__all__ = ["GPRegressor"]

_Array = NDArray[np.float64]


class GPRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A Gaussian-process emulator with scikit-learn's interface.

    The parameters are those of `gpjax_fit.fit`; `corr=None` stands for `Gaussian()`. After `fit`,
    `emulator_` holds the result of `gpjax_fit.fit` for one output, and of `gpjax_fit.fit_many` for
    several. Inputs and outputs need no scaling.
    """

    def __init__(
        self,
        *,
        corr: Correlation | None = None,
        nug_thres: float = 20,
        control: tuple[int, int, int] | None = None,
        maxit: int = 100,
        trace: bool = False,
        optim_start: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        search: str = "full",
        trend: str = "constant",
        nugget: str = "lower_bound",
        noise: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
        missing: str = "raise",
        seed: int = 0,
        backend: str = "jax",
    ) -> None:
        self.corr = corr
        self.nug_thres = nug_thres
        self.control = control
        self.maxit = maxit
        self.trace = trace
        self.optim_start = optim_start
        self.beta = beta
        self.search = search
        self.trend = trend
        self.nugget = nugget
        self.noise = noise
        self.bounds = bounds
        self.missing = missing
        self.seed = seed
        self.backend = backend

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to X of shape (n, d), and y of shape (n,) or, for several outputs, (n, m)."""
        finite = "allow-nan" if self.missing == "drop" else True
        inputs, outputs = validate_data(
            self,
            X,
            y,
            validate_separately=(
                {"dtype": np.float64, "ensure_min_samples": 2},
                {"dtype": np.float64, "ensure_2d": False, "ensure_all_finite": finite},
            ),
        )
        options = self.get_params(deep=False) | {"corr": Gaussian() if self.corr is None else self.corr}
        self._several = outputs.ndim == 2 and outputs.shape[1] > 1
        self.emulator_: Any = (fit_many if self._several else fit)(inputs, outputs, **options)
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> _Array | tuple[_Array, _Array]:
        """The mean at each row of X, and if asked its standard deviation or its covariance.

        Their shapes are (N,), (N,) and (N, N), each with a last axis of m for several outputs.
        """
        check_is_fitted(self, "emulator_")
        if return_std and return_cov:
            raise ValueError("Ask for return_std or return_cov, not both: the covariance's diagonal is std².")
        points = validate_data(self, X, dtype=np.float64, reset=False)
        prediction = self.emulator_.predict(points)
        if return_std:
            return prediction.mean, prediction.std
        if return_cov and self._several:
            return prediction.mean, np.stack([gp.covariance(points) for gp in self.emulator_], axis=-1)
        if return_cov:
            return prediction.mean, self.emulator_.covariance(points)
        return prediction.mean
