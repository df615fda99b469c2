"""A run in a few lines: the methods ranked at a few leads, and their scores."""

from math import isfinite

import xarray

from hydroda.report.choices import choices
from hydroda.report.findings import thinning_note, weather_note
from hydroda.report.numbers import between, flow_unit, number
from hydroda.report.ranking import Comparison, Standing, median
from hydroda.report.sections import Section
from hydroda.report.selection import Selection
from hydroda.scores.bootstrap import CONFIDENCE, FEWEST_BLOCKS
from hydroda.scores.metrics import FLOW, metric
from hydroda.store.run import Run


def summarise(run: Run, selection: Selection) -> list[Section]:
    comparison = Comparison(run, selection)
    standings = {lead: comparison.standings(lead) for lead in comparison.leads}
    scores = score_table(comparison, standings)
    if any(rows for lead, rows in standings.items() if lead):
        sections = [ranking_table(comparison, standings), scores]
    else:
        scores.title, sections = comparison.title, [scores]
    return sections + choices(comparison) + _sensitivities(comparison) + absences(comparison)


def _sensitivities(comparison: Comparison) -> list[Section]:
    run, found = comparison.run, []
    for id_ in comparison.catchments:
        if f"{id_}/sensitivity.nc" in run.manifest["outputs"]:
            with run.sensitivity(id_) as indices:
                found.append(indices.load())
    if not found:
        return []
    sure = f"{CONFIDENCE:.0%} interval"
    middle = xarray.concat(found, "catchment").median("catchment")
    section = Section(
        "Sobol' indices",
        ["metric", "parameter", "first-order", sure, "total", sure],
        text_columns=2,
    )
    for name in middle["metric"].values:
        section.breaks.append(len(section.rows))
        ranked = middle.sel(metric=name).to_dataframe().sort_values("total", ascending=False)
        for parameter, row in ranked.iterrows():
            cells = [
                (number(row[kind]), between((row[f"{kind}_low"], row[f"{kind}_high"])))
                for kind in ("first_order", "total")
            ]
            section.rows.append([name, str(parameter), *cells[0], *cells[1]])
    if len(found) > 1:
        section.notes = ["Medians over the catchments, also of the intervals' ends."]
    return [section]


def absences(comparison: Comparison) -> list[Section]:
    notes = list(comparison.run.failures)
    if comparison.left_out:
        notes.append(
            f"Left out, since not every method finished: {', '.join(comparison.left_out)}."
        )
    return [Section("Absent from these results", notes=notes)] if notes else []


def _label(comparison: Comparison, method: str) -> str:
    in_sample = comparison.scores["in_sample"].sel({"method": method})
    return f"{method} *" if in_sample else method


def _in_sample_note(comparison: Comparison, section: Section) -> list[str]:
    marked = any(row[1] not in comparison.methods for row in section.rows)
    return ["* In-sample: the method was fitted to this period."] if marked else []


def ranking_table(comparison: Comparison, standings: dict[int, list[Standing]]) -> Section:
    sure = f"{CONFIDENCE:.0%} interval"
    columns = ["lead", "method", "skill", sure, "vs best", sure, ""]
    section = Section(comparison.title, columns, text_columns=2)
    for lead, rows in standings.items():
        section.breaks.append(len(section.rows))
        for place, each in enumerate(rows if lead else ()):
            versus = [number(each.difference), between(each.difference_interval), each.verdict]
            spread = "" if each.method == "persistence" else between(each.skill_interval)
            if not place:
                versus = ["", "", "best" if isfinite(each.skill) else ""]
            names = [comparison.lead_name(lead), _label(comparison, each.method)]
            section.rows.append([*names, number(each.skill), spread, *versus])
    section.notes = ["Skill is 1 − CRPS / CRPS of persistence; higher is better."]
    section.notes.append(weather_note(comparison.methods))
    if any(row[3] for row in section.rows):
        section.notes.append(
            "Intervals are from a block bootstrap. A tie's difference may be chance."
        )
    else:
        section.notes.append(
            f"No intervals: the period has under {FEWEST_BLOCKS} blocks to resample."
        )
    section.notes += _in_sample_note(comparison, section)
    return section


def _score(comparison: Comparison, method: str, lead: int, name: str) -> str:
    if metric(name).needs_spread and not comparison.has_spread(method, lead):
        return "-"
    return number(median(comparison.cell(method, lead)[name]), metric(name).unit)


def score_table(comparison: Comparison, standings: dict[int, list[Standing]]) -> Section:
    metrics = [str(name) for name in comparison.scores.data_vars]
    section = Section("Scores", ["lead", "method", *metrics], text_columns=2)
    for lead, rows in standings.items():
        section.breaks.append(len(section.rows))
        for each in rows:
            values = [_score(comparison, each.method, lead, name) for name in metrics]
            section.rows.append(
                [comparison.lead_name(lead), _label(comparison, each.method), *values]
            )
    if not section.rows:
        section.notes = ["Nothing was scored here."]
        return section
    notes = ["crpss is the skill against the open loop."] if "crpss" in metrics else []
    for unit, written in (
        (FLOW, flow_unit(comparison.step_seconds)),
        ("percent", "%"),
        ("day", "days"),
    ):
        if names := [name for name in metrics if metric(name).unit == unit]:
            notes.append(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} in {written}.")
    if len(comparison.catchments) > 1:
        notes.append("Each median may come from another catchment.")
    if 0 in standings and comparison.period != "calibration":
        notes.append("Lead 0 has seen its observation, and is not ranked.")
    section.notes = [" ".join(notes)] if notes else []
    shown = comparison.scores.sel(lead=list(standings))
    undefined = [name for name in metrics if (shown[name].isnull() & (shown["pairs"] > 0)).any()]
    section.notes += thinning_note(undefined, [comparison.run.manifest["config"]["forecast"]])
    section.notes += _in_sample_note(comparison, section)
    return section
