"""A whole new kind of emulator in one file: a polynomial, fitted by least squares."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from kind_suite import KindSuite, fit_by
from support import new_points, runs

from gpjax_fit.data.options import Options
from gpjax_fit.engine.estimates import CONSTANT, NO_DATA, OK
from gpjax_fit.engine.mixing import Component
from gpjax_fit.engine.protocol import FittedModel, Record
from gpjax_fit.engine.recipe import Recipe
from gpjax_fit.kinds import recipe_for
from gpjax_fit.model.output import OutputCurve


def terms(U, degree):
    powers = [p for p in product(range(degree + 1), repeat=U.shape[1]) if sum(p) <= degree]
    return np.prod((U[:, None] - 0.5) ** np.array(powers), axis=2)


@dataclass(frozen=True, eq=False)
class Polynomial(FittedModel):
    degree: int
    coefficients: np.ndarray

    kind = "toy-polynomial"

    @classmethod
    def fit(cls, request):
        yield from ()  # it needs no search
        runs, degree = request.runs, dict(request.recipe.sizes)["degree"]
        F = terms(runs.design.inputs.to_unit(runs.X), degree)
        return cls(runs, degree, np.linalg.pinv(F) @ (runs.y - runs.y[0]))

    @property
    def status(self):
        return NO_DATA if len(self.runs.y) < 2 else OK if np.ptp(self.runs.y) else CONSTANT

    @property
    def components(self):
        return [Component(1.0, OutputCurve(self.runs.y[0], 1.0))]

    @cached_property
    def regression(self):
        """The terms at the runs, the outputs and the variance of the residuals."""
        F, y = terms(self.runs.design.inputs.to_unit(self.runs.X), self.degree), self.runs.y - self.runs.y[0]
        return F, y, np.sum((y - F @ self.coefficients) ** 2) / (len(y) - F.shape[1])

    def from_runs(self, kept, at):
        F, y, variance = self.regression
        weights = at @ np.linalg.pinv(F[kept])
        return np.array([weights @ y[kept], variance * (1 + np.sum(weights**2, axis=1))])

    def predict(self, U):
        return self.from_runs(slice(None), terms(U, self.degree))[None]

    def leave_out(self, rows, together=()):
        F, groups = self.regression[0], {row: group for group in together for row in group}
        found = [self.from_runs(np.delete(np.arange(len(F)), groups.get(row, row)), F[[row]]) for row in rows]
        return np.hstack(found)[None]

    def record(self):
        return Record(self.kind, {"degree": self.degree}, {"coefficients": self.coefficients})

    @classmethod
    def restore(cls, runs, record):
        return cls(runs, record.details["degree"], record.arrays["coefficients"])


class TestPolynomial(KindSuite):
    recipe = Recipe(Polynomial.kind, Options(), sizes=(("degree", 4),))


def test_an_average_holds_it_beside_a_gaussian_process():
    recipes, X = (recipe_for(Options()), TestPolynomial.recipe), new_points()
    a, b = (fit_by(recipe, *runs(28)).predict(X) for recipe in recipes)
    both = fit_by(Recipe("average", Options(), parts=recipes), *runs(28)).predict(X)
    np.testing.assert_allclose(both.mean, (a.mean + b.mean) / 2)
    np.testing.assert_allclose(both.mse, (a.mse + b.mse) / 2 + (a.mean - b.mean) ** 2 / 4)
