"""The words that tables use for units, statistics and the fate of a run. Patterns match a whole cell."""

import re


def _words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that ignores case, in which a space stands for any way of joining two words."""
    return re.compile(pattern.replace(" ", r"[\s_.-]*"), re.IGNORECASE)


_SYMBOL = (
    r"(?:[fpnµμumcdhkMGT]?(?:m|s|g|Pa|N|Nm|J|Wh?|V|A|Hz|[lL]|mol|eV|bar|rad|Ω|[Oo]hm|S|F|H|T|B|iB)|[CKh]"
    r"|(?i:deg\w*|°[CFKR]?|min|secs?|hrs?|atm|torr|psi[ag]?|ksi|ppm|rpm|days?|years?|yr|in|inch|ft|yd|mi|mph"
    r"|kph|kts?|knots?|lb[fms]?|kips?|oz|hp|btu|gal|[gl]pm|cfm|k?cal|db|cp|cst|t|tonnes?|usd|eur|gbp|chf"
    r"|kelvin|celsius|(?:milli|centi|kilo|mega)?(?:met(?:er|re)|second|gram|newton|pascal|watt|volt|joule)s?"
    r"|minutes?|hours?|percent|[mk]?pa|[$€£¥]))(?:\^?-?\d|[²³])?"
)
UNIT = re.compile(rf"{_SYMBOL}(?:[ ·*./-]{_SYMBOL})*")
# What else stands in a row of units.
UNIT_LIKE = re.compile(r"|-+|1|[\[(].*[\])]|.*[/%°^²³].*|(?i:units?:?|none|dimensionless)")

# Labels of rows that sum up the runs. `STATISTIC` could also label a run, as in a "max" load case.
TOTAL = _words(
    r"(grand|sub)? totals?|sum|summe|somme|suma|soma|totale|totaal|gesamt|合计|合計|итого|Σ"
    r"|(std?|standard) (dev(iation)?|err(or)?)( [sp])?|std|sd|variance|count|standardabweichung|stabw"
    r"|[ée]cart type|desviaci[oó]n est[aá]ndar"
)
MEAN = _words(r"mean|average|avg|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde|平均值?")
STATISTIC = _words(
    rf"(overall|column)? ({TOTAL.pattern}|{MEAN.pattern}|m[eé]diane?|min(imum)?|max(imum)?|range|var|rms|cv"
    r"|best|worst|optimum"
    r"|q\d|iqr|skew(ness)?|kurtosis|(lower|upper) (bound|limit)s?) (values?)? (\(.*\))? [:=]?"
)

# A run that gave no result, or none to be trusted. The asterisks are Fortran's overflow.
FAILURE = _words(
    r"\W{0,2}((run|job|solver?|solution|simulation|mesh(ing)?|update|convergence|licen[cs]e) )?"
    r"(fail(ed|ure)?|err(or(ed)?)?|crash(ed)?|abort(ed)?|killed|cancell?ed|diverge[ds]?|divergence"
    r"|timed? (out|limit)|(not|non?|un|did not|failed to) (converged?|convergen(ce|t)|conv|finish(ed)?|ok)"
    r"|dnf|dnc|nok|invalid|infeasible|undefined|incomplete|unstable|unsuccessful"
    r"|blew up|blow up|seg fault|oom|out of memory"
    r"|node fail|no (result|data|solution|value)|exception|singular|fehler|fehlgeschlagen|abgebrochen"
    r"|[ée]chec|erreur|fallo)(\W.*|_.*|\d+)?|\*{3,}"
)
SUCCESS = _words(
    r"(ok(ay)?|success(ful(ly)?)?|succeeded|done|complete[d]?|finished|converged|pass(ed)?|good|valid|normal"
    r"|solved|up to date|warn(ings?)?|re (run|started|tried)|cached|erfolgreich|fertig|✓|✔)(\W.*|_.*)?"
)
# A run that has not been made yet, and so has not failed.
PENDING = _words(r"pending|running|queued|submitted|waiting|planned|skipped|to do|tbd|not (run|started)")
