"""A run in a few lines: the methods, ranked at a few leads."""

from math import floor, isfinite, log10

import numpy as np
import xarray

from hydroda.catchments.catchment import format_step
from hydroda.report.page import Section
from hydroda.report.selection import Selection
from hydroda.scores.metrics import FLOW, metric
from hydroda.store.run import Run


def usual_leads(horizon: int) -> list[int]:
    return sorted({1, max(1, round(0.3 * horizon)), horizon})


def number(value: float, unit: str = "1") -> str:
    """Three decimals, or for a small flow three digits."""
    if not isfinite(value):
        return "-"
    if unit == "percent" or abs(value) >= 100:
        return f"{value:z.1f}"
    decimals = 2 - floor(log10(abs(value))) if unit == FLOW and value else 3
    return f"{value:z.{min(max(decimals, 3), 6)}f}"


def lead_name(scores: xarray.Dataset, lead: int) -> str:
    steps = set(scores["step_seconds"].values.ravel().tolist())
    return format_step(steps.pop(), lead) if len(steps) == 1 else f"step {lead}"


def median(values: xarray.DataArray) -> float:
    known = values.values[~np.isnan(values.values)]
    return float(np.median(known)) if known.size else np.nan


def summarise(run: Run, selection: Selection) -> list[Section]:
    period = selection.period or "test"
    scores = selection.apply(run.scores).sel(period=period)
    horizon = int(run.scores["lead"].max())
    leads = sorted(set(selection.leads)) or (
        [0] if period == "calibration" else usual_leads(horizon)
    )
    # Medians are comparable only over the catchments that every scored method finished.
    scored = (run.scores["pairs"].sel(catchment=scores["catchment"].values) > 0).any(
        ["period", "lead"]
    )
    methods = scored["method"].values[scored.any("catchment").values].tolist()
    common = scored.sel({"method": methods}).all("method")
    scores = scores.isel(catchment=common.values) if methods else scores.isel(catchment=[])
    metrics = [str(name) for name in scores.data_vars]

    section = Section(
        _title(run, scores, period), ["lead", "method", "skill", *metrics], text_columns=2
    )
    for lead in leads:
        section.breaks.append(len(section.rows))
        cells = {label: scores.sel({"method": label, "lead": lead}) for label in methods}
        cells = {label: cell for label, cell in cells.items() if cell["pairs"].any()}
        skills = {label: median(cell["skill"]) for label, cell in cells.items()}
        order = sorted(cells, key=lambda label: -np.nan_to_num(skills[label], nan=-np.inf))
        for label in order if lead else cells:
            values = [number(median(cells[label][name]), metric(name).unit) for name in metrics]
            mark = " *" if cells[label]["in_sample"] else ""
            section.rows.append(
                [lead_name(scores, lead), label + mark, number(skills[label]), *values]
            )

    section.notes = _notes(section, metrics, leads)
    if left_out := sorted(set(scored["catchment"].values) - set(scores["catchment"].values)):
        section.notes.append(f"Left out, since not every method finished: {', '.join(left_out)}.")
    absent = [Section("Absent from these results", notes=run.failures)] if run.failures else []
    return [section, *absent]


def _title(run: Run, scores: xarray.Dataset, period: str) -> str:
    ids = scores["catchment"].values.tolist()
    spans = {tuple(run.manifest["catchments"][id_]["periods"][period]) for id_ in ids}
    dates = f" {' to '.join(spans.pop())}" if len(spans) == 1 else ""
    where = ids[0] if len(ids) == 1 else f"median of {len(ids)} catchments"
    return f"{run.manifest['config']['name']}: {where}, {period} period{dates}"


def _notes(section: Section, metrics: list[str], leads: list[int]) -> list[str]:
    if not section.rows:
        return ["Nothing was scored here."]
    notes = []
    if any(leads):
        notes.append("Ranked by skill: 1 − CRPS / CRPS of persistence. Higher is better.")
    if "crpss" in metrics:
        notes.append("crpss is the same against the open loop.")
    if in_mm := [name for name in metrics if metric(name).unit == FLOW]:
        notes[-1:] = [" ".join([*notes[-1:], f"In mm per step: {', '.join(in_mm)}."])]
    if 0 in leads and any(leads):
        notes.append("Lead 0 has seen its observation, and is not ranked.")
    if any(row[1].endswith(" *") for row in section.rows):
        notes.append("* In-sample: the method was fitted to this period.")
    return notes
