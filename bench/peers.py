"""The contenders behind one interface: `model = contender.fit(X, y)`, `mean, std = model.predict(X)`.

Inputs are on the unit cube. A library is imported only when it is used, so that a process measures
one of them alone.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Libraries read these variables when they load, so each setting needs a process of its own.
_ONE_BLAS_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
THREAD_SETTINGS: dict[str, dict[str, str]] = {
    "default": {},
    "one": _ONE_BLAS_THREAD | {"RAYON_NUM_THREADS": "1", "LK_THREAD_POOL_SIZE": "1"},
    "parallel starts": _ONE_BLAS_THREAD
    | {"LK_THREAD_POOL_SIZE": str(os.cpu_count()), "LK_THREAD_START_DELAY_MS": "0"},
}


class Model(ABC):
    """A fitted emulator. `native` is the library's own object."""

    native: Any
    chunk = 1000  # the peers predict fastest on a cache-sized piece at a time

    def predict(self, X: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at each row."""
        pieces = [self._predict(X[start : start + self.chunk]) for start in range(0, len(X), self.chunk)]
        mean, std = (np.concatenate(part).ravel() for part in zip(*pieces, strict=True))
        return mean, std

    @abstractmethod
    def _predict(self, X: Array) -> tuple[Array, Array]: ...

    def add(self, X: Array, y: Array) -> None:
        """Add runs by the library's own update, and estimate the parameters again."""
        raise NotImplementedError

    def facts(self) -> dict[str, float]:
        """What is known of the fit beyond its predictions."""
        return {}


class Ours(Model):
    chunk = 2**62  # predict makes its own chunks

    def __init__(self, X: Array, y: Array, **options: Any) -> None:
        import gpjax_fit as gf

        self.native = gf.fit(X, y, **options)

    def _predict(self, X: Array) -> tuple[Array, Array]:
        prediction = self.native.predict(X)
        return prediction.mean, prediction.std

    def add(self, X: Array, y: Array) -> None:
        self.native = self.native.update(X, y)

    def facts(self) -> dict[str, float]:
        return {"deviance": self.native.deviance, "evaluations": self.native.report.evaluations}


class Egobox(Model):
    """Its defaults: Gaussian correlation, constant trend, ten restarts."""

    def __init__(self, X: Array, y: Array) -> None:
        from egobox import Gpx

        self.native = Gpx.builder(seed=0).fit(X, y)

    def _predict(self, X: Array) -> tuple[Array, Array]:
        return self.native.predict(X), np.sqrt(np.maximum(self.native.predict_var(X), 0))


class LibKriging(Model):
    """Gaussian correlation and constant trend on normalised data, with the paper's 2d + 1 starts."""

    chunk = 128  # its time to predict grows as the square of the number of points

    def __init__(self, X: Array, y: Array) -> None:
        from pylibkriging import Kriging

        self.native = Kriging(y, X, "gauss", "constant", True, f"BFGS{2 * X.shape[1] + 1}")

    def _predict(self, X: Array) -> tuple[Array, Array]:
        return self.native.predict(X, True, False, False)[:2]

    def add(self, X: Array, y: Array) -> None:
        self.native.update(y, X, True)


class Smt(Model):
    """The defaults of its KRG model."""

    def __init__(self, X: Array, y: Array) -> None:
        from smt.surrogate_models import KRG

        self.native = KRG(print_global=False)
        self.native.set_training_values(X, y)
        self.native.train()

    def _predict(self, X: Array) -> tuple[Array, Array]:
        return self.native.predict_values(X), np.sqrt(np.maximum(self.native.predict_variances(X), 0))


class ScikitLearn(Model):
    """An anisotropic Gaussian kernel with 2d restarts, and length scales that suit the unit cube."""

    def __init__(self, X: Array, y: Array) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        d = X.shape[1]
        kernel = kernels.ConstantKernel(1.0, (1e-2, 1e5)) * kernels.RBF(np.full(d, 0.5), (2e-2, 1e2))
        self.native = GaussianProcessRegressor(
            kernel, normalize_y=True, n_restarts_optimizer=2 * d, random_state=0
        ).fit(X, y)

    def _predict(self, X: Array) -> tuple[Array, Array]:
        return self.native.predict(X, return_std=True)


@dataclass(frozen=True)
class Contender:
    """A way to fit an emulator."""

    name: str
    module: str  # imported before any clock starts
    fit: Callable[[Array, Array], Model]
    threads: tuple[str, ...] = ("one", "default")  # the THREAD_SETTINGS to try
    compiles: bool = False

    @property
    def installed(self) -> bool:
        return find_spec(self.module.partition(".")[0]) is not None


def _on_jax(search: str) -> Contender:
    fit = partial(Ours, search=search)
    return Contender(f"{search} search", "gpjax_fit.fitting", fit, ("default",), compiles=True)


OURS = {
    "full": _on_jax("full"),
    "fast": _on_jax("fast"),
    "numpy": Contender("NumPy reference", "gpjax_fit.engine.reference", partial(Ours, backend="numpy")),
}
PEERS = {
    "egobox": Contender("egobox", "egobox", Egobox, ("default", "one")),
    "libkriging": Contender("libKriging", "pylibkriging", LibKriging, ("parallel starts", "one", "default")),
    "smt": Contender("SMT", "smt.surrogate_models", Smt),
    "sklearn": Contender("scikit-learn", "sklearn.gaussian_process", ScikitLearn),
}
CONTENDERS = OURS | PEERS


def fit_and_predict(key: str, X: Array, y: Array, Xnew: Array) -> tuple[Array, Array]:
    """One contender's mean and standard deviation, in a form that `Worker.call` can run."""
    return CONTENDERS[key].fit(X, y).predict(Xnew)
