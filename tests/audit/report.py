"""The audit's lines, tables and verdict."""

LEAST_WITHIN_ONE = 0.95
LEAST_CONVERGED = 0.8
COLUMNS = (
    "runs",
    "converged",
    "values within one bar",
    "runs within one bar",
    "worst distance",
    "values with a bar below the oracle's",
    "other runs with trusted values",
    "their values within one bar",
    "their worst distance",
    "seconds",
    "oracle's seconds",
)


def line(outcome):
    text = (
        f"{outcome.name:17} {outcome.question:12} {outcome.asked or 'default':>9} → {outcome.used:9} "
        f"{outcome.status:10} rank {outcome.rank:3} {outcome.seconds:5.1f} s {outcome.score.worst:8.3g} bars"
    )
    notes = [*[outcome.advice] * (not outcome.is_converged), *[outcome.score.where] * (outcome.score.worst > 1)]
    return " ".join([text, *(" ".join(note.split()) for note in notes + outcome.leaks)])


def _share(part, whole):
    return f"{part / whole:.1%}" if whole else "-"


def _count(outcomes, name):
    return sum(getattr(outcome.score, name) for outcome in outcomes)


def _worst(outcomes):
    return f"{max(outcome.score.worst for outcome in outcomes):.3g}" if outcomes else "-"


def _cells(outcomes):
    converged = [outcome for outcome in outcomes if outcome.is_converged]
    others = [outcome for outcome in outcomes if not outcome.is_converged and outcome.score.values]
    return [
        len(outcomes),
        _share(len(converged), len(outcomes)),
        _share(_count(converged, "within_one"), _count(converged, "values")),
        _share(sum(outcome.score.worst <= 1 for outcome in converged), len(converged)),
        _worst(converged),
        _share(_count(converged, "blunt"), _count(converged, "values")),
        len(others),
        _share(_count(others, "within_one"), _count(others, "values")),
        _worst(others),
        f"{sum(outcome.seconds for outcome in outcomes):.0f}",
        f"{sum(outcome.oracle_seconds for outcome in outcomes):.0f}",
    ]


def _groups(outcomes, key):
    groups = {}
    for outcome in outcomes:
        groups.setdefault(getattr(outcome, key), []).append(outcome)
    return groups


def table(outcomes, key):
    """A Markdown table with a row for each value of the attribute ``key``."""
    rows = [[key, *COLUMNS], ["---"] * (len(COLUMNS) + 1)]
    rows += [[name, *_cells(group)] for name, group in (_groups(outcomes, key) | {"all": outcomes}).items()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def failures(outcomes):
    """Each criterion that these runs miss, in words."""
    found = [f"{outcome.name} {fault}" for outcome in outcomes for fault in outcome.faults()]
    converged = [outcome for outcome in outcomes if outcome.is_converged]
    within_one, values = _count(converged, "within_one"), _count(converged, "values")
    if within_one < LEAST_WITHIN_ONE * values:
        found.append(f"Only {_share(within_one, values)} of the converged values are within one bar.")
    for family, group in _groups(outcomes, "family").items():
        count = sum(outcome.is_converged for outcome in group)
        if count < LEAST_CONVERGED * len(group):
            found.append(f"Only {_share(count, len(group))} of the family {family} converged.")
    return found
