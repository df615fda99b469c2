"""What a ranking means, in sentences."""

from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any

from hydroda.config.experiment import ARCHIVED
from hydroda.report.ranking import Comparison, Standing, median
from hydroda.scores.metrics import metric


def findings(comparison: Comparison, standings: dict[int, list[Standing]]) -> list[str]:
    """What the ranking means, in a sentence or three for each lead."""
    paragraphs = []
    for lead, rows in standings.items():
        if not lead or not rows or not isfinite(rows[0].skill):
            continue
        best = rows[0]
        ties = [each.method for each in rows if each.verdict == "tie"]
        text = f"At {comparison.lead_name(lead)}, {best.method} forecasts best"
        if best.method == "persistence":
            text += ": no method beats repeating the latest observation."
        else:
            text += f", with {best.skill:.0%} less error (CRPS) than persistence."
        if ties:
            text += f" The difference from {' and from '.join(ties)} may be chance."
        elif any(each.verdict for each in rows):
            text += " The difference from every other method is more than chance."
        if comparison.has_spread(best.method, lead):
            where = {"method": best.method, "lead": lead}
            covered = median(comparison.diagnostics["reliability"].sel(where).sel(level=0.9))
            judged = "about right"
            if not 0.85 <= covered <= 0.95:
                judged = "too confident" if covered < 0.85 else "too wide"
            text += f" Its 90% interval holds {covered:.0%} of the observed flows: {judged}."
        paragraphs.append(text)
    return [*paragraphs, weather_note(comparison.methods)] if paragraphs else []


def weather_note(methods: Iterable[str]) -> str:
    if any(method.endswith(ARCHIVED) for method in methods):
        return f"Methods without {ARCHIVED} knew the coming weather."
    return "These hindcasts knew the coming weather; real forecasts will be worse."


def thinning_note(metrics: Iterable[str], forecasts: Iterable[Mapping[str, Any]]) -> list[str]:
    """Why scores of peaks are absent, given the `metrics` with gaps and the `forecast` options."""
    causes = {
        "forecast.issue_times": lambda options: options["issue_times"],
        "forecast.every": lambda options: options["every"] > 1 and not options["issue_times"],
        "gaps in forecast.weather": lambda options: options["weather"],
    }
    names = [name for name in metrics if metric(name).needs_every_issue]
    if not names:
        return []
    found = {cause for each in forecasts for cause, holds in causes.items() if holds(each)}
    if not found:
        return []
    return [
        f"{', '.join(names)}: a score of peaks needs a forecast at every step, and is undefined "
        f"where issues are thinned by {' or '.join(sorted(found))}."
    ]
