"""The outputs of one design that are fitted alike: one problem, one search, and arrays throughout."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpjax_fit import checks
from gpjax_fit.data.options import Options
from gpjax_fit.data.outputs import Outputs
from gpjax_fit.data.runs import Runs
from gpjax_fit.data.unit_design import UnitDesign
from gpjax_fit.engine.fits import CONSTANT, NO_DATA, NO_STARTS, OK, Member, model_spec
from gpjax_fit.engine.priors import effective_parameters, level_calibration, prior
from gpjax_fit.execution.padding import growing_size, pad
from gpjax_fit.model.correlation import as_numbers
from gpjax_fit.model.deviance import Problem
from gpjax_fit.model.parameters import BETA_LIMIT, each, layout
from gpjax_fit.model.trend import term_count
from gpjax_fit.search.history import History


def grouped(keys: Iterable[Any]) -> dict[Any, list[int]]:
    """The positions at which each key occurs."""
    found: dict[Any, list[int]] = {}
    for j, key in enumerate(keys):
        found.setdefault(key, []).append(j)
    return found


def group_key(runs: Runs, options: Options) -> Hashable:
    """Outputs with the same key can form a group. It is None if there are too few runs to fit."""
    if len(runs.y) < 2:
        return None
    design = UnitDesign.of(runs, options.trend)
    return (design, options.shared, runs.noisy) if design.n > design.rank else None


def without_data(runs: Runs, options: Options) -> Member:
    d, q = runs.X.shape[1], layout(model_spec(options, runs)).size
    parameters, beta, mu = (
        checks.frozen(np.full(size, np.nan)) for size in (q, d, term_count(options.trend, d))
    )
    return Member(options, NO_DATA, parameters, beta, mu, math.nan, math.nan, math.nan, NO_STARTS)


class OutputGroup:
    """Outputs with one `group_key`. `options` has each one's own, which differ only in a given beta.

    If the design is growing, `spare` is how many more runs its problem has room for.
    """

    def __init__(self, runs: Sequence[Runs], options: Sequence[Options], spare: int | None = None) -> None:
        self.runs, self.each_options, self.options, first = runs, options, options[0], runs[0]
        self.design, self.spec = UnitDesign.of(first, self.options.trend), model_spec(self.options, first)
        noise = np.array([one.noise for one in runs]) if first.noisy else None
        self.outputs = Outputs(self.design, np.array([one.y for one in runs]), noise, self.options)
        self.size = self.design.size if spare is None else growing_size(self.design.n + spare)

    def padded(self) -> Problem:
        """The problem of all m outputs."""
        spec, outputs = self.spec, self.outputs
        X, F, mask = self.design.padded(term_count(spec.trend, spec.d), self.size)
        parts: tuple[Any, ...] = (
            X,
            F,
            pad(outputs.y, len(mask)),
            None if outputs.noise is None else pad(outputs.noise, len(mask)),
            mask,
            np.float64(self.options.cap),
            outputs.bend if spec.box_cox else None,
            None if spec.corr else as_numbers(self.options.corr),
        )
        return Problem(*parts)

    @property
    def structured(self) -> bool:
        """Whether β is searched on a grid or on sweeps, which takes the care of `data.structure`."""
        return self.options.beta is None and self.design.structure is not None

    @property
    def searched_y(self) -> np.ndarray:
        y = self.outputs.y
        return y + self.design.structure.dither(y, self.options.cap) if self.structured else y  # type: ignore[union-attr]

    @cached_property
    def problem(self) -> Problem:
        """`padded`, with the prior and the outputs that a search sees."""
        problem = self.padded()._replace(prior=prior(self.spec, self.options, self.design))  # type: ignore[arg-type]
        return problem._replace(y=pad(self.searched_y, self.size)) if self.structured else problem  # type: ignore[arg-type]

    def power(self, parameters: np.ndarray) -> Any:
        """Box and Cox's λ for each row of parameters, or 0 if it is not searched."""
        searched = self.options.transform == "boxcox"
        return layout(self.spec).part(parameters, "power") if searched else np.zeros(parameters.shape[:-1])

    def constant_member(self, j: int) -> Member:
        """For an output that the trend alone explains."""
        options, beta = (
            self.each_options[j],
            checks.frozen(self.each_options[j].beta or np.zeros(self.spec.d)),
        )
        parameters = checks.frozen(layout(self.spec).changed(each(self.spec, "neutral"), beta=beta))
        mu = checks.frozen(self.outputs.mu(0.0, self.power(parameters))[j])
        return Member(options, CONSTANT, parameters, beta, mu, 0.0, 0.0, -math.inf, NO_STARTS)

    def _tuned(self, history: History) -> np.ndarray:
        if not self.options.auto:
            return np.zeros(len(self.runs))
        free = np.flatnonzero(history.best("low")[0] < history.best("high")[0])
        information = history.best("information")[:, free[:, None], free]
        return effective_parameters(
            np.asarray(self.problem.prior)[:, free], history.best("x")[:, free], information
        )

    def members(self, history: History) -> list[Member]:
        """Each output's best descent, in the user's units."""
        design, options, outputs, packing = self.design, self.options, self.outputs, layout(self.spec)
        if not np.isfinite(history.best("value")).all():
            raise ValueError(
                f"R could not be factorised at any beta tried with nug_thres={options.nug_thres:g}. "
                "Lower nug_thres, and check that bounds match the inputs."
            )
        parameters, constant = history.best("x").copy(), self.runs[0].design.constant
        if options.beta is None and constant.any():
            for name, off in (("beta", -BETA_LIMIT), ("additive_beta", -BETA_LIMIT), ("warp", 0.0)):
                if name in packing:
                    packing.part(parameters, name)[:, constant] = off
        power, table = self.power(parameters), history.table.copy()
        units = 2 * (design.n - design.rank * self.spec.restricted) * outputs.log_scale
        history.starts.part(table, "deviance")[:] += units[:, None]
        mu = outputs.mu(history.best("coefficients")[:, : len(design.F)], power)
        widening = options.widening(design.n, design.d, self.spec.known_noise)
        sigma2 = history.best("sigma2")
        left_out = np.stack([history.best("errors"), history.best("variances") * sigma2[:, None]], axis=1)
        made = history.column("evaluations") > 0
        starts, ends = table[made], np.cumsum(made.sum(axis=1)).tolist()
        for array in (parameters, mu, starts):
            array.flags.writeable = False
        calibration = np.ones(len(mu)) if options.auto else level_calibration(self.spec, parameters, design.n)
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
            Member(own, OK, *row, 1.0, factor, errors, tuned)  # type: ignore[arg-type, call-arg]
            for own, factor, errors, tuned, *row in zip(
                self.each_options,
                calibration.tolist(),
                left_out[..., : design.n],
                self._tuned(history).tolist(),
                *columns,
                strict=True,
            )
        ]
