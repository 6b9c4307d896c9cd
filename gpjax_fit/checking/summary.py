"""The printed summary of one fit, and of many."""

from collections.abc import Callable, Sequence

from gpjax_fit.checking import diagnosis
from gpjax_fit.checking.report import table
from gpjax_fit.checks import input_labels
from gpjax_fit.engine.fits import Fit
from gpjax_fit.model.families import Correlation, Matern
from gpjax_fit.wording import words

SUMMARY_ROWS = 100


def describe(corr: Correlation) -> str:
    if isinstance(corr, Matern):
        return f"Matern (nu = {corr.nu:g})"
    return f"{'Gaussian' if corr.power == 2 else 'Power exponential'} (power = {corr.power:g})"


def summary(fit: Fit, output: str | None, digits: int) -> str:
    """Return the summary that the paper prints, followed by whatever else sets this fit apart."""
    (n, d), settings, leader, noise = fit.runs.X.shape, fit.leader.settings, fit.leader, fit.runs.noise

    def number(*values: float) -> str:
        return " ".join(f"{value:.{digits}g}" for value in values)

    nugget = "delta_hat (estimated)" if settings.nugget == "mle" else "delta_lb(beta_hat)"
    names = input_labels(fit.runs.design.inputs.columns.names, d)
    lines = [
        "Gaussian-process emulator" + (f" of {output}" if output else ""),
        f"Number of observations: n = {n}",
        f"Input dimensions: d = {d}",
        "",
        f"Correlation: {describe(settings.corr)}",
        "Correlation parameters (beta_hat):",
        table([["", *names], ["", *map(number, leader.beta)]]),
        "",
        f"mu_hat{f' ({settings.trend} trend)' * (settings.trend != 'constant')}: {number(*leader.mu)}",
        f"sigma^2_hat: {number(leader.sigma * leader.sigma)}",
        f"{nugget}: {number(leader.delta)}",
        f"Nugget threshold parameter: {settings.nug_thres:g}",
        f"Deviance: {number(leader.deviance)}",
    ]
    if noise is not None and n:
        span = " to ".join(map(number, sorted({noise.min(), noise.max()})))
        if fit.runs.noise_shape is None:
            lines.append(f"Known noise variance: {span}")
        else:
            lines.append(
                f"Noise variance (estimated): {number(fit.runs.noise_factor)} times its shape, or {span}"
            )
    if settings.widening(n, d, fit.runs.noisy) > 1:
        lines.append("sigma^2_hat is widened to allow for the estimated parameters.")
    if fit.model.selection:
        reason = fit.model.selection["reason"]  # It is saved as text, with the function's name first.
        lines.append(reason.replace("fit_auto", words().function("fit_auto"), 1))
    return "\n".join(lines + fit.model.describe() + [f"Note: {note}" for note in diagnosis.notes(fit)])


def of_many(fits: Sequence[Fit], label: Callable[[int], str], digits: int) -> str:
    rows = [["output", "status", "n", "deviance", "sigma^2", "delta", "beta"]]
    for j, fit in enumerate(fits[:SUMMARY_ROWS]):
        s = fit.leader
        numbers = [f"{value:.{digits}g}" for value in (s.deviance, s.sigma * s.sigma, s.delta, *s.beta)]
        rows.append([label(j), s.status, str(len(fit.runs.y)), *numbers[:3], " ".join(numbers[3:])])
    more = f"\nand {len(fits) - SUMMARY_ROWS:,} more" * (len(fits) > SUMMARY_ROWS)
    return f"{len(fits):,} Gaussian-process emulators\n{table(rows)}{more}"
