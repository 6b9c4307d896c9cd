"""Groups of outputs that share a design and settings, and so are searched as one batch."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.outputs import Outputs
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.settings import Settings
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.estimates import CONSTANT, NO_STARTS, OK, Estimate, model_spec
from gpjax_fit.engine.held_out import scored
from gpjax_fit.engine.priors import effective_parameters, level_calibration, prior
from gpjax_fit.execution.padding import growing_size, pad
from gpjax_fit.model.correlation import as_numbers
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.output import OutputCurve
from gpjax_fit.model.parameters import BETA_LIMIT, ModelSpec, each, layout
from gpjax_fit.model.trend import term_count
from gpjax_fit.search.history import History


def grouped(keys: Iterable[Any]) -> dict[Any, list[int]]:
    """Return the positions at which each key occurs."""
    found: dict[Any, list[int]] = {}
    for j, key in enumerate(keys):
        found.setdefault(key, []).append(j)
    return found


def group_key(runs: Runs, settings: Settings) -> Hashable:
    """Return a key that is equal for outputs that can form a group, or None if the runs are too few."""
    if len(runs.y) < 2:
        return None
    design = UnitDesign.of(runs, settings.trend)
    return (design, settings.shared, runs.noisy) if design.n > design.rank else None


class OutputGroup:
    """Outputs with one `group_key`. `settings` has each one's own, which differ only in a given beta.

    If the design is growing, `spare` is how many more runs its problem has room for.
    """

    def __init__(self, runs: Sequence[Runs], settings: Sequence[Settings], spare: int | None = None) -> None:
        self.runs, self.each_settings, self.settings, first = runs, settings, settings[0], runs[0]
        self.design, self.spec = UnitDesign.of(first, self.settings.trend), model_spec(self.settings, first)
        noise = np.array([one.noise for one in runs]) if first.noisy else None
        self.outputs = Outputs(self.design, np.array([one.y for one in runs]), noise, self.settings)
        self.size = self.design.size if spare is None else growing_size(self.design.n + spare)

    @cached_property
    def prediction_spec(self) -> ModelSpec:
        """The `ModelSpec` for predicting, without the parts that only a search or other candidates need."""
        settings, spec = self.settings, self.spec
        return ModelSpec(
            settings.corr,
            spec.levels,
            settings.trend,
            spec.warp,
            settings.additive,
            warp_margin=spec.warp_margin,
        )

    def padded(self) -> Problem:
        """Return the padded `Problem` of all the outputs."""
        spec, outputs = self.spec, self.outputs
        X, F, mask = self.design.padded(term_count(spec.trend, spec.d), self.size)
        parts: tuple[Any, ...] = (
            X,
            F,
            pad(outputs.y, len(mask)),
            None if outputs.noise is None else pad(outputs.noise, len(mask)),
            mask,
            np.float64(self.settings.cap),
            outputs.bend if spec.box_cox else None,
            None if spec.corr else as_numbers(self.settings.corr),
        )
        return Problem(*parts)

    @property
    def structured(self) -> bool:
        """Whether the design is treated as a grid or sweeps. See `data.structure`."""
        if self.settings.structured is not None:
            return self.settings.structured
        return self.settings.beta is None and self.design.structure is not None

    def highest_beta(self) -> np.ndarray:
        """Return the upper limit of the search for each input's β."""
        limited = self.structured and self.settings.beta is None
        return self.design.highest_beta(self.settings.corr) if limited else np.full(self.spec.d, BETA_LIMIT)

    @property
    def searched_y(self) -> np.ndarray:
        """The outputs that a search sees: dithered on a structured design, and otherwise unchanged."""
        y = self.outputs.y
        return y + self.design.assumed_structure.dither(y, self.settings.cap) if self.structured else y

    @cached_property
    def problem(self) -> Problem:
        """The padded `Problem` that a search sees, with the prior and `searched_y`."""
        problem = self.padded()._replace(prior=prior(self.spec, self.settings, self.design))  # type: ignore[arg-type]
        return problem._replace(y=pad(self.searched_y, self.size)) if self.structured else problem  # type: ignore[arg-type]

    def power(self, parameters: np.ndarray) -> Any:
        """Return the Box-Cox λ for each row of parameters, or 0 if it is not searched."""
        searched = self.settings.transform == "boxcox"
        return layout(self.spec).part(parameters, "power") if searched else np.zeros(parameters.shape[:-1])

    def sigmas(self, estimates: Sequence[Estimate]) -> np.ndarray:
        """Return each output's σ on the model's scale."""
        power = self.power(np.array([one.parameters for one in estimates]))
        return np.array([one.sigma for one in estimates]) / self.outputs.reported(power)[1]

    def constant_estimate(self, j: int) -> Estimate:
        """Return the estimate for output j, which the trend alone explains exactly."""
        settings, beta = (
            self.each_settings[j],
            checks.frozen(self.each_settings[j].beta or np.zeros(self.spec.d)),
        )
        parameters = checks.frozen(layout(self.spec).changed(each(self.spec, "neutral"), beta=beta))
        mu = checks.frozen(self.outputs.mu(0.0, self.power(parameters))[j])
        return Estimate(settings, CONSTANT, parameters, beta, mu, 0.0, 0.0, -math.inf, NO_STARTS)

    def _for_comparing(self, history: History, power: Any, left_out: np.ndarray) -> list[list[float]]:
        """Return for each output the last four fields of its `Estimate`, if the search had priors."""
        if not self.settings.priors:
            return [[]] * len(self.runs)
        free = np.flatnonzero(history.best("low")[0] < history.best("high")[0])
        information = history.best("information")[:, free[:, None], free]
        prior = np.asarray(self.problem.prior)[:, free]
        tuned = effective_parameters(prior, history.best("x")[:, free], information)
        curves = [OutputCurve(*row) for row in self.outputs.curves(power).tolist()]
        Y = np.array([one.y for one in self.runs])[:, self.design.rows]
        scores = scored(curves, Y, left_out[:, 0], left_out[:, 1])
        return np.column_stack([tuned, history.best("independent"), *scores]).tolist()  # type: ignore[no-any-return]

    def estimates(self, history: History) -> list[Estimate]:
        """Return each output's best descent as an `Estimate`, in the user's units."""
        design, settings, outputs, packing = self.design, self.settings, self.outputs, layout(self.spec)
        if not np.isfinite(history.best("value")).all():
            raise ValueError(
                f"R could not be factorised at any beta tried with nug_thres={settings.nug_thres:g}. "
                "Lower nug_thres, and check that bounds match the inputs."
            )
        parameters, constant = history.best("x").copy(), self.runs[0].design.constant
        if settings.beta is None and constant.any():
            for name, off in (("beta", -BETA_LIMIT), ("additive_beta", -BETA_LIMIT), ("warp", 0.0)):
                if name in packing:
                    packing.part(parameters, name)[:, constant] = off
        power, table = self.power(parameters), history.table.copy()
        units = 2 * (design.n - design.rank * self.spec.restricted) * outputs.log_scale
        history.starts.part(table, "deviance")[:] += units[:, None]
        mu = outputs.mu(history.best("coefficients")[:, : len(design.F)], power)
        widening = settings.widening(design.n, design.d, self.spec.known_noise)
        sigma2 = history.best("sigma2")
        left_out = np.stack([history.best("errors"), history.best("variances") * sigma2[:, None]], axis=1)
        left_out = left_out[..., : design.n]
        made = history.column("evaluations") > 0
        starts, ends = table[made], np.cumsum(made.sum(axis=1)).tolist()
        for array in (parameters, mu, starts):
            array.flags.writeable = False
        calibration = (
            np.ones(len(mu)) if settings.priors else level_calibration(self.spec, parameters, design.n)
        )
        columns = (
            parameters,
            packing.part(parameters, "beta"),
            mu,
            (outputs.reported(power)[1] * np.sqrt(sigma2) * widening).tolist(),
            history.best("delta").tolist(),
            (history.best("value") + units).tolist(),
            [starts[first:end] for first, end in zip([0, *ends], ends, strict=False)],
            history.screened.tolist(),
            history.other_evaluations.tolist(),
        )
        return [
            Estimate(own, OK, *row, factor, errors, *compared)  # type: ignore[arg-type, call-arg]
            for own, factor, errors, compared, *row in zip(
                self.each_settings,
                calibration.tolist(),
                left_out,
                self._for_comparing(history, power, left_out),
                *columns,
                strict=True,
            )
        ]
