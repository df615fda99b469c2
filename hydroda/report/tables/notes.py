"""What a ranking means, in sentences."""

from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any

from hydroda.config.experiment import ARCHIVED
from hydroda.report.comparison.coverage import gives_quantiles, judge_coverage
from hydroda.report.comparison.ranking import Comparison, Standing
from hydroda.scores.ensemble import fair_crps
from hydroda.scores.metrics import metric
from hydroda.scores.reliability import JUDGED_LEVEL, coverage


def findings(comparison: Comparison, standings: dict[int, list[Standing]]) -> list[str]:
    """What the ranking means, in a sentence or three for each lead."""
    paragraphs = []
    for lead, rows in standings.items():
        if not lead or not rows or not isfinite(rows[0].skill):
            continue
        text = _leader(comparison, lead, rows)
        if comparison.has_spread(rows[0].method, lead):
            judged = judge_coverage(comparison, rows[0].method, lead)
            text += (
                f" Its {JUDGED_LEVEL:.0%} interval holds {judged.held:.0%} of the observed "
                f"flows, where a reliable ensemble like it would hold {judged.expected:.0%}: "
                f"{judged.verdict}."
            )
        paragraphs.append(text)
    return [*paragraphs, weather_note(comparison.methods)] if paragraphs else []


def _leader(comparison: Comparison, lead: int, rows: list[Standing]) -> str:
    best = rows[0]
    ahead = [each.method for each in rows if each.against_best > 0]
    text = f"At {comparison.lead_name(lead)}, {best.method} "
    text += "ranks first" if ahead else "forecasts best"
    if best.method != "persistence":
        change = "less" if best.skill >= 0 else "more"
        text += f", with {abs(best.skill):.0%} {change} error (CRPS) than persistence"
    elif not ahead:
        text += ": no method beats repeating the latest observation"
    text += "."
    if len(comparison.catchments) > 1:
        which = "" if best.catchments == len(comparison.catchments) else " that could be ranked"
        text += f" It wins in {best.wins} of {best.catchments} catchments{which}."
    if ahead:
        text += f" No method beats all others: it is behind {' and '.join(ahead)}."
    ties = [each.method for each in rows if each.verdict == "tie"]
    unclear = [each.method for each in rows if each.verdict == "unclear"]
    if ties:
        text += f" The difference from {' and from '.join(ties)} may be chance."
    if unclear:
        text += (
            f" The scores are too uncertain to rank {' or '.join(unclear)}, which may be much "
            "worse."
        )
    if not (ties or unclear) and any(each.verdict for each in rows):
        text += " The difference from every other method is more than chance."
    return text


def weather_note(methods: Iterable[str]) -> str:
    if any(method.endswith(ARCHIVED) for method in methods):
        return f"Methods without {ARCHIVED} knew the coming weather."
    return "These hindcasts knew the coming weather; real forecasts will be worse."


def thinning_note(metrics: Iterable[str], forecasts: Iterable[Mapping[str, Any]]) -> list[str]:
    """Why scores of peaks are absent, given the `metrics` with gaps and the `forecast` options."""
    names = [name for name in metrics if metric(name).needs_every_issue]
    if not names:
        return []
    found = set()
    for options in forecasts:
        if options["issue_times"]:
            found.add("forecast.issue_times")
        elif options["every"] > 1:
            found.add("forecast.every")
        if options["weather"]:
            found.add("gaps in forecast.weather")
    unseen = "undefined where the observed flow has no peak, or gaps beside its peaks."
    if not found:
        return [f"{', '.join(names)}: {unseen}"]
    return [
        f"{', '.join(names)}: a score of peaks needs a forecast at every step, and is undefined "
        f"where issues are thinned by {' or '.join(sorted(found))}. It is also {unseen}"
    ]


def coverage_note(metrics: Iterable[str]) -> list[str]:
    """For a table that gives coverage without that of a reliable ensemble."""
    names = [name for name in metrics if metric(name).function is coverage]
    caveat = (
        "a reliable ensemble covers less than the level if it is small (10 random members hold "
        "82% at most), and more where flows are tied, as at zero."
    )
    return [f"{', '.join(names)}: {caveat}"] if names else []


def fair_crps_note(comparison: Comparison, metrics: Iterable[str]) -> list[str]:
    """For a table that gives the fair CRPS of members that are not random draws."""
    names = [name for name in metrics if metric(name).function is fair_crps]
    spaced = [each for each in comparison.methods if names and gives_quantiles(comparison, each)]
    if not spaced:
        return []
    return [
        f"{', '.join(names)} is too low for {', '.join(spaced)}: it corrects for random draws, and "
        "these members are evenly spaced quantiles. Judge them by crps."
    ]
