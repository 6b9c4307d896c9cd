"""gpjax-fit as a scikit-learn regressor, for pipelines, cross-validation and grid search.

It passes `check_estimator`, except that `check_regressor_multioutput` ignores the tag by which a transform
asks for positive outputs.
"""

import sys
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'GPRegressor needs scikit-learn. Install it with pip install ".[sklearn]" in the gpjax-fit folder.'
    ) from error

from gpjax_fit import checks
from gpjax_fit.batch.fitting import fit_many
from gpjax_fit.data.declared import Input
from gpjax_fit.fitting import fit_one
from gpjax_fit.frames import from_xarray, is_frame
from gpjax_fit.model.families import Correlation, Gaussian

__all__ = ["GPRegressor"]

_Array = NDArray[np.float64]


class GPRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A Gaussian-process emulator with scikit-learn's interface.

    The parameters are those of `gpjax_fit.fit`; `corr=None` stands for `Gaussian()`, and `auto=True`
    fits as `gpjax_fit.fit_auto` does. After `fit`,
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
        inputs: Mapping[str, Input] | None = None,
        transform: str | None = None,
        neighbors: int | str | None = None,
        auto: bool = False,
        optimizer: str = "newton",
        noise_shape: ArrayLike | None = None,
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
        self.inputs = inputs
        self.transform = transform
        self.neighbors = neighbors
        self.auto = auto
        self.optimizer = optimizer
        self.noise_shape = noise_shape

    @property
    def transform(self) -> str:
        """The parameter `transform`, which is hidden from scikit-learn, and from everyone if it is None.

        scikit-learn takes whatever has an attribute of this name for a transformer, and no tag overrules
        that. It reads parameters through `get_params`, so it loses nothing, while a user's program may
        read the attribute.
        """
        asking_package = sys._getframe(1).f_globals.get("__name__", "").partition(".")[0]
        if vars(self)["transform"] is None or asking_package == "sklearn":
            raise AttributeError('GPRegressor is no transformer. Its parameter is get_params()["transform"].')
        return vars(self)["transform"]

    @transform.setter
    def transform(self, value: str | None) -> None:
        self.__dict__["transform"] = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._get_param_names()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = vars(self)["transform"] is not None
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(GPRegressor()) | state)  # an older pickle lacks the later parameters

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to X of shape (n, d), and y of shape (n,) or, for several outputs, (n, m)."""
        X, y = from_xarray(checks.unmasked(X)), checks.unmasked(y)
        if is_frame(y):
            y = checks.numbers("y", y)
        for_y = {
            "dtype": np.float64,
            "ensure_2d": False,
            "ensure_all_finite": "allow-nan" if self.missing == "drop" else True,
        }
        if self.inputs is not None or is_frame(X):  # scikit-learn would refuse text and count dates
            runs = validate_data(self, X, skip_check_array=True)
            outputs = check_array(y, input_name="y", **for_y)
        else:
            for_X = {"dtype": np.float64, "ensure_min_samples": 2}
            runs, outputs = validate_data(self, X, y, validate_separately=(for_X, for_y))
        options: dict[str, Any] = self.get_params() | {"corr": Gaussian() if self.corr is None else self.corr}
        self._several = outputs.ndim == 2 and outputs.shape[1] > 1
        if self._several:
            self.emulator_: Any = fit_many(runs, outputs, **options)
        else:
            self.emulator_ = fit_one(runs, outputs, **options)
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
        first = self.emulator_[0] if self._several else self.emulator_
        X = from_xarray(checks.unmasked(X))
        labelled = self.inputs is not None or is_frame(X) or not first._columns.plain
        points = validate_data(self, X, dtype=np.float64, reset=False, skip_check_array=labelled)
        prediction = self.emulator_.predict(points)
        if return_std:
            return prediction.mean, prediction.std
        if return_cov and self._several:
            return prediction.mean, np.stack([gp.covariance(points) for gp in self.emulator_], axis=-1)
        if return_cov:
            return prediction.mean, self.emulator_.covariance(points)
        return prediction.mean
