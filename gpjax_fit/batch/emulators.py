"""A set of fitted emulators."""

import operator
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpjax_fit import checks
from gpjax_fit.batch import layouts
from gpjax_fit.batch.dispatch import solve_all
from gpjax_fit.batch.predicting import SetPredictor
from gpjax_fit.checking import diagnosis, related_outputs, summary
from gpjax_fit.checks import Names
from gpjax_fit.data.columns import Columns
from gpjax_fit.emulator import Emulator
from gpjax_fit.engine.estimates import NO_DATA
from gpjax_fit.engine.fits import Fit, FitRequest
from gpjax_fit.engine.groups import grouped
from gpjax_fit.engine.predictor import Predictor
from gpjax_fit.engine.results import Prediction
from gpjax_fit.engine.updating import refit_requests, update_key
from gpjax_fit.execution.padding import pad
from gpjax_fit.io import saving
from gpjax_fit.verdict.model_view import ModelView
from gpjax_fit.verdict.result import Verdict
from gpjax_fit.verdict.scoring import HeldOutRuns, assess, both_given
from gpjax_fit.wording import listed, words


class Emulators:
    """An immutable sequence of emulators, each with its own parameters. `fit_many` and `load` make one."""

    _fits: tuple[Fit, ...]
    output_names: Names

    def __init__(self, _fits: Iterable[Fit], _outputs: Names = None) -> None:
        vars(self).update(_fits=tuple(_fits), output_names=_outputs)

    @property
    def input_names(self) -> Names:
        return self._fits[0].runs.design.inputs.columns.names

    @classmethod
    def combine(cls, emulators: Iterable[Emulator]) -> "Emulators":
        """Join single emulators, whatever their options, into one set to predict, update and save."""
        members = list(emulators)
        if not members or not all(isinstance(one, Emulator) for one in members):
            raise ValueError("combine takes a list of one or more Emulator objects.")
        for one in members:
            one._require_jax("combine")
        if len({one.input_names for one in members}) > 1:
            raise ValueError(
                "The emulators' inputs have different names. Fit them on the same columns, in one order."
            )
        names = tuple(one.output_name for one in members if one.output_name)
        outputs = names if len(set(names)) == len(members) else None
        return cls((one._fit for one in members), outputs)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Emulators are immutable, so {name} cannot be set. Use update or fit_many.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (saving.to_arrays(self._saved()),)

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Emulator]:
        return (self[j] for j in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in (self.output_names or ())

    def _index(self, key: Any) -> int:
        names = self.output_names or ()
        if isinstance(key, str) and key not in names:
            raise KeyError(f"No output is named {key!r}. The names are: {listed(names or ['(none)'])}.")
        j = names.index(key) if isinstance(key, str) else operator.index(key)
        if not -len(self) <= j < len(self):
            raise IndexError(f"There is no emulator {j}: there are {len(self)}.")
        return j

    def __getitem__(self, key: Any) -> Any:
        """Return one emulator, by position or by name. A slice, list or mask gives a subset."""
        names = self.output_names
        if not isinstance(key, slice) and np.ndim(key) == 0:
            j = self._index(key)
            return Emulator(self._fits[j], names[j] if names else None)
        plain = isinstance(key, slice) or np.asarray(key).dtype == bool
        chosen = np.arange(len(self))[key].tolist() if plain else [self._index(one) for one in key]
        if not chosen:
            raise IndexError(f"That selects none of the {len(self)} emulators.")
        return Emulators([self._fits[j] for j in chosen], names and tuple(names[j] for j in chosen))

    @cached_property
    def beta(self) -> np.ndarray:
        """(m, d). NaN for an output without data, and beyond the inputs of a narrower design."""
        d = max(len(fit.leader.beta) for fit in self._fits)
        return checks.frozen([pad(fit.leader.beta, d, fill=np.nan) for fit in self._fits])

    @cached_property
    def deviance(self) -> np.ndarray:
        return checks.frozen([fit.leader.deviance for fit in self._fits])

    @cached_property
    def status(self) -> np.ndarray:
        """For each output "ok", "constant" (nothing to search), or "no_data" (too few runs to fit)."""
        status = np.array([fit.status for fit in self._fits])
        status.flags.writeable = False
        return status

    def _label(self, j: int) -> str:
        return self.output_names[j] if self.output_names else str(j)

    def summary(self, digits: int = 4) -> str:
        """Return a table with a row for each of the first hundred outputs."""
        table = summary.of_many(self._fits, self._label, checks.whole("digits", digits, 1, 17))
        hint = related_outputs.hint([fit.runs for fit in self._fits])
        return table if hint is None else f"{table}\nNote: {hint}"

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in Counter(self.status).items())
        return f"<Emulators: {counts}>"

    @cached_property
    def _predictor(self) -> SetPredictor:
        return SetPredictor(self._fits)

    @cached_property
    def _columns(self) -> set[Columns]:
        return {design.inputs.columns for design in {fit.runs.design for fit in self._fits}}

    def _points(self, Xnew: Any, name: str = "Xnew") -> dict[Columns, np.ndarray]:
        """Read the rows of Xnew as numbers, once for each distinct `Columns` among the emulators."""
        if len({columns.d for columns in self._columns}) > 1:
            raise ValueError(
                "These emulators have different numbers of inputs. Take them one at a time: gps[j]."
            )
        return {columns: columns.read(name, Xnew) for columns in self._columns}

    def predict(
        self, Xnew: ArrayLike | None = None, iterations: int = 1, *, include_noise: bool = False
    ) -> Prediction:
        """Predict as `Emulator.predict` does, with a column per output: (N, m).

        One without data gives NaN.
        """
        if Xnew is None:
            designs = {fit.runs.design for fit in self._fits if fit.status != NO_DATA} or {
                self._fits[0].runs.design
            }
            Xnew, *others = (design.inputs.columns.rows(design.X) for design in designs)
            if not all(np.array_equal(Xnew, other) for other in others):  # type: ignore[arg-type]
                raise ValueError("These emulators were fitted on different runs. Pass Xnew.")
        iterations = checks.whole("iterations", iterations, 1, 10**6)
        return self._predictor.predict(self._points(Xnew), iterations, include_noise)

    def verdict(self, Xtest: ArrayLike | None = None, ytest: ArrayLike | None = None) -> Verdict:
        """As `Emulator.verdict`, with ytest (N, m), and with an entry for each output in every figure."""
        test = None
        if both_given(Xtest, ytest):
            points = self._points(Xtest, "Xtest")
            test = HeldOutRuns(points, self._outputs("ytest", ytest, len(next(iter(points.values())))))
        return Verdict(assess(ModelView(self._fits, self.output_names, many=True), test))

    def _outputs(self, name: str, Y: Any, count: int) -> np.ndarray:
        """Read the outputs of `count` runs, (m, count). A frame's columns are matched by name."""
        names = self.output_names if len(self) > 1 or hasattr(Y, "columns") else None
        return layouts.columns(name, checks.by_name(name, Y, names), count, len(self))

    def update(
        self,
        Xnew: Any,
        Ynew: Any,
        refit: str = "warm",
        *,
        noise: Any = None,
        missing: str | None = None,
        devices: Any = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        noise_shape: Any = None,
    ) -> "Emulators":
        """Add runs as `Emulator.update` does, with Ynew (k, m), or with lists of each emulator's new runs."""
        listed = layouts.is_list_of_designs(Xnew, Ynew, [len(fit.leader.beta) for fit in self._fits])
        added = self._own_runs_added if listed else self._runs_added
        requests = added(Xnew, Ynew, *checks.noise_argument(noise, noise_shape), refit, missing)
        return finished(solve_all(requests, devices, executor, checkpoint, progress), self.output_names)

    def _own_runs_added(
        self, Xnew: Any, Ynew: Any, noise: Any, noise_name: str, *how: Any
    ) -> list[FitRequest]:
        layouts.require_one_each("Xnew", Xnew, len(self))
        layouts.require_one_each("Ynew", Ynew, len(self))
        requests = []
        for j, (fit, own) in enumerate(
            zip(self._fits, layouts.noise_by_design(noise, len(self), noise_name), strict=True)
        ):
            X = fit.runs.design.inputs.columns.read(f"Xnew[{j}]", Xnew[j])
            y = checks.outputs(f"Ynew[{j}]", Ynew[j], len(X))[None]
            variances = None if own is None else checks.variances(own, len(X), noise_name)[None]
            requests += refit_requests(
                partial(lambda j, _: f"Ynew[{j}]", j), [fit], X, y, variances, noise_name, *how
            )
        return requests

    def _runs_added(self, Xnew: Any, Ynew: Any, noise: Any, noise_name: str, *how: Any) -> list[FitRequest]:
        points, m = self._points(Xnew), len(self)
        count, names = len(next(iter(points.values()))), self.output_names
        Y = self._outputs("Ynew", Ynew, count)
        variances = layouts.noise_by_column(noise, count, m, names, noise_name)
        requests: dict[int, FitRequest] = {}
        for places in grouped(map(update_key, self._fits)).values():
            fits = [self._fits[j] for j in places]
            name = partial(lambda places, k: f"Output {self._label(places[k])} of Ynew", places)
            own = (
                points[fits[0].runs.design.inputs.columns],
                Y[places],
                None if variances is None else variances[places],
            )
            requests |= zip(places, refit_requests(name, fits, *own, noise_name, *how), strict=True)
        return [requests[j] for j in range(m)]

    def suggest(
        self,
        count: int = 1,
        criterion: str | None = None,
        *,
        target: str | int | None = None,
        subject_to: Mapping[Any, tuple[float | None, float | None]] | None = None,
        maximize: bool = False,
        level: float | None = None,
        candidates: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
        seed: int = 0,
        constraint: Callable[[np.ndarray], ArrayLike] | None = None,
        pending: ArrayLike | None = None,
    ) -> np.ndarray:
        """As `Emulator.suggest` for the output `target`, with a (low, high) for others in `subject_to`.

        Outputs go by name or position. Without a target, the criterion is "imse" or else "mse", and the
        runs are those that help all outputs most.
        """
        from gpjax_fit.design.arguments import read_aim, read_outputs
        from gpjax_fit.design.suggest import suggest  # it loads much of SciPy

        criterion, chosen, limits = read_outputs(criterion, target, subject_to, len(self), self._index)
        targets = [chosen] if chosen is not None else np.flatnonzero(self.status != NO_DATA).tolist() or [0]
        for j in (outputs := [*targets, *limits]):
            if self._fits[j].status == NO_DATA:
                raise ValueError(
                    f"Output {self._label(j)} has too few runs to go by. Add some with update, from "
                    f"{words().function('initial_design')}."
                )
        aim, predictors = (
            read_aim(criterion, maximize, level, list(limits.values())),
            [Predictor(self._fits[j]) for j in outputs],
        )
        return suggest(predictors, aim, count, candidates, bounds, constraint, pending, seed)

    def _saved(self) -> saving.Saved:
        return saving.Saved(True, self._fits, self.output_names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly this path, atomically. `load` reads it."""
        saving.save(path, self._saved())


def _unpickle(arrays: dict[str, np.ndarray]) -> Emulators:
    """Rebuild a pickled set. Pickles name this function, so it must keep its name and module."""
    return Emulators(*saving.from_arrays(arrays)[1:])


def finished(fits: Sequence[Fit], outputs: Names) -> Emulators:
    """Make the set of fits that are new, and give their warnings."""
    emulators = Emulators(diagnosis.checked(fits), outputs)
    for message in diagnosis.warnings_of_many(emulators._fits, emulators._label):
        checks.warn(message)
    return emulators
