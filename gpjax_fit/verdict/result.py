"""The public `Verdict` class."""

import os
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.io.atomic import replacing
from gpjax_fit.verdict import figures, page
from gpjax_fit.verdict.grading import GRADES, grade
from gpjax_fit.verdict.scoring import Assessment, Target
from gpjax_fit.verdict.steps import Caller
from gpjax_fit.verdict.text import verdict_text


def _grade(target: Target) -> str:
    """Return one of GRADES. An output that its trend explains is very good, and an unscored one is poor."""
    word = grade(target)
    return word if word in GRADES else "very good" if word == "constant" else "poor"


class Verdict:
    """How good a model is. `print` gives it in words, and a notebook shows it as a page with pictures.

    For a set, each figure is an array with an entry for each output.
    """

    def __init__(self, _assessment: Assessment) -> None:
        self._assessment = _assessment

    def _each(self, values: list[Any]) -> Any:
        if not self._assessment.model.many:
            return values[0]
        array = np.array(values)
        array.flags.writeable = False
        return array

    def _figure(self, name: str) -> Any:
        scores = (one.loo if grade(one) == "constant" else one.score for one in self._assessment.targets)
        return self._each([score.figures[name] if score else np.nan for score in scores])

    @cached_property
    def grade(self) -> Any:
        """The word for the emulator: "very good", "good", "rough" or "poor"."""
        return self._each([_grade(one) for one in self._assessment.targets])

    @cached_property
    def rmse(self) -> Any:
        """The root mean squared error at runs that the emulator was not given, in the output's units."""
        return self._figure("rmse")

    @cached_property
    def q2(self) -> Any:
        """The share of those runs' variance that is predicted: 1 is perfect, 0 no better than their mean."""
        return self._figure("q2")

    @cached_property
    def coverage(self) -> Any:
        """The share of those runs within two standard deviations of the mean. It should be about 0.95."""
        return self._figure("within_2_std")

    @cached_property
    def _text(self) -> str:
        return verdict_text(self._assessment, Caller(self._assessment.model))

    @cached_property
    def _page(self) -> str:
        return page.page(self._assessment, Caller(self._assessment.model))

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        if isinstance(self.grade, str):
            return (
                f"<Verdict: {self.grade}, rmse={self.rmse:.4g} q2={self.q2:.4g} coverage={self.coverage:.2f}>"
            )
        return f"<Verdict: {', '.join(f'{count:,} {word}' for word, count in Counter(self.grade).items())}>"

    def _repr_html_(self) -> str:
        return page.framed(self._page)

    def __getstate__(self) -> dict[str, Any]:
        """Keep only the results, so that a pickle survives changes to the classes that made them."""
        return {name: getattr(self, name) for name in ("grade", "rmse", "q2", "coverage", "_text", "_page")}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one HTML file, which runs no script and fetches nothing."""
        page.check_suffix(os.fspath(path))
        if not figures.can_draw():
            checks.warn(f"The report has no pictures. {figures.NO_MATPLOTLIB}")
        with replacing(path) as file:
            file.write(self._page.encode(errors="replace"))
