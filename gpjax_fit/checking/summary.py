"""The printed summary of one fit, and of many."""

from collections.abc import Callable, Sequence

from gpjax_fit.kinds.auto.describing import findings
from gpjax_fit.checking import diagnosis
from gpjax_fit.checking.report import table
from gpjax_fit.checks import input_labels
from gpjax_fit.engine.fits import Fit
from gpjax_fit.model.families import Correlation, Matern

SUMMARY_ROWS = 100


def describe(corr: Correlation) -> str:
    if isinstance(corr, Matern):
        return f"Matern (nu = {corr.nu:g})"
    return f"{'Gaussian' if corr.power == 2 else 'Power exponential'} (power = {corr.power:g})"


def summary(fit: Fit, output: str | None, digits: int) -> str:
    """The facts of the paper's print, and then whatever else sets this fit apart."""
    (n, d), options, member, noise = fit.runs.X.shape, fit.leader.options, fit.leader, fit.runs.noise

    def number(*values: float) -> str:
        return " ".join(f"{value:.{digits}g}" for value in values)

    nugget = "delta_hat (estimated)" if options.nugget == "mle" else "delta_lb(beta_hat)"
    names = input_labels(fit.runs.design.inputs.columns.names, d)
    lines = [
        "Gaussian-process emulator" + (f" of {output}" if output else ""),
        f"Number of observations: n = {n}",
        f"Input dimensions: d = {d}",
        "",
        f"Correlation: {describe(options.corr)}",
        "Correlation parameters (beta_hat):",
        table([["", *names], ["", *map(number, member.beta)]]),
        "",
        f"mu_hat{f' ({options.trend} trend)' * (options.trend != 'constant')}: {number(*member.mu)}",
        f"sigma^2_hat: {number(member.sigma * member.sigma)}",
        f"{nugget}: {number(member.delta)}",
        f"Nugget threshold parameter: {options.nug_thres:g}",
        f"Deviance: {number(member.deviance)}",
    ]
    if noise is not None and n:
        lines.append(f"Known noise variance: {' to '.join(map(number, sorted({noise.min(), noise.max()})))}")
    if options.widening(n, d, fit.runs.noisy) > 1:
        lines.append("sigma^2_hat is widened to allow for the estimated parameters.")
    if fit.selection:
        lines.append(fit.selection["reason"])
    return "\n".join(lines + findings(fit) + [f"Note: {note}" for note in diagnosis.notes(fit)])


def of_many(fits: Sequence[Fit], label: Callable[[int], str], digits: int) -> str:
    rows = [["output", "status", "n", "deviance", "sigma^2", "delta", "beta"]]
    for j, fit in enumerate(fits[:SUMMARY_ROWS]):
        s = fit.leader
        numbers = [f"{value:.{digits}g}" for value in (s.deviance, s.sigma * s.sigma, s.delta, *s.beta)]
        rows.append([label(j), s.status, str(len(fit.runs.y)), *numbers[:3], " ".join(numbers[3:])])
    more = f"\nand {len(fits) - SUMMARY_ROWS:,} more" * (len(fits) > SUMMARY_ROWS)
    return f"{len(fits):,} Gaussian-process emulators\n{table(rows)}{more}"
