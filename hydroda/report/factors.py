"""A sweep in tables: scores by factor, the best cells, and the analysis of variance."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hydroda.config.experiment import BASELINES
from hydroda.errors import HydrodaError, unknown
from hydroda.report.page import Section
from hydroda.report.ranking import common_step, lead_name, usual_leads
from hydroda.report.selection import Selection
from hydroda.report.summary import number
from hydroda.scores.anova import Anova, Effect, anova
from hydroda.scores.metrics import metric
from hydroda.store.cube import factor_dimensions
from hydroda.store.run import Sweep

_BEST_CELLS, _MOST_FAILURES, _MOST_INTERACTIONS = 20, 20, 15


class Factorial:
    """One period of a sweep: a row for each cell, replicate, catchment, method and lead.

    The response is `skill` against persistence unless a metric is chosen. The baselines are left
    out. Where a cell has several methods, `method` counts as one more factor.
    """

    def __init__(self, sweep: Sweep, selection: Selection) -> None:
        self.sweep, self.period = sweep, selection.period or "test"
        self.metrics = [str(name) for name in sweep.scores.data_vars]
        self.response = selection.metric or "skill"
        if self.response not in ("skill", *self.metrics):
            raise HydrodaError(unknown("metric", self.response, ("skill", *self.metrics)))
        scores = selection.apply(sweep.scores).sel(period=self.period)
        config = sweep.manifest["config"]
        self.step_seconds = common_step(scores)
        dimensions = factor_dimensions(config)
        scores = scores.assign_coords(
            {each: config["factors"][name] for name, each in dimensions.items()}
        )

        # Without a choice, the usual leads of the shortest horizon, which every cell has.
        scored = scores["pairs"] > 0
        self.leads = sorted(set(selection.leads))
        if not self.leads:
            reach = scored.sum("lead").values
            self.leads = usual_leads(max(1, int(reach[reach > 0].min(initial=reach.max())) - 1))
        scores = scores.sel(lead=self.leads).drop_sel({"method": list(BASELINES)})
        rows = scores.reset_coords().to_dataframe().reset_index()
        rows = rows[rows["pairs"] > 0].rename(
            columns={each: name for name, each in dimensions.items()}
        )

        # A factor whose levels never share a catchment only picks catchments: it is in the blocks.
        self.factors = [
            name for name in dimensions if rows.groupby("catchment")[name].nunique().max() > 1
        ]
        if len(rows) and rows.groupby([*self.factors, "catchment"])["method"].nunique().max() > 1:
            self.factors.append("method")
        self.levels = {
            name: config["factors"].get(name) or rows[name].unique().tolist()
            for name in self.factors
        }
        self.keys = self.factors or ["method"]
        cells = rows.drop_duplicates([*self.keys, "catchment"]).groupby("catchment").size()
        whole = cells.index[cells == len(rows.drop_duplicates(self.keys))]
        self.uneven = len(rows) > 0 and not len(whole)
        self.left_out = [] if self.uneven else sorted(set(cells.index) - set(whole))
        self.rows = rows[~rows["catchment"].isin(self.left_out)]

    def lead_name(self, lead: int) -> str:
        return lead_name(self.step_seconds, lead)

    @property
    def title(self) -> str:
        manifest = self.sweep.manifest
        count = self.rows["catchment"].nunique()
        where = f"{len(manifest['cells'])} cells on {count} catchment{'s' * (count != 1)}"
        return f"{manifest['config']['name']}: {where}, {self.period} period"

    def loss(self, values: pd.Series) -> np.ndarray:
        return metric("crpss" if self.response == "skill" else self.response).loss(
            values.to_numpy()
        )

    def format(self, value: float, name: str | None = None) -> str:
        name = name or self.response
        return number(value, "1" if name == "skill" else metric(name).unit)

    def at(self, lead: int) -> pd.DataFrame:
        """The replicates' means, for each cell and catchment."""
        rows = self.rows[self.rows["lead"] == lead]
        return (
            rows.groupby([*self.keys, "catchment"], sort=False)[["skill", *self.metrics]]
            .mean()
            .reset_index()
        )

    def cells(self, levels: dict[str, str]) -> dict[str, dict[str, Any]]:
        """The manifest's records of the cells that have these levels, by name."""
        return {
            name: cell
            for name, cell in self.sweep.manifest["cells"].items()
            if all(cell["levels"].get(key, level) == level for key, level in levels.items())
        }

    def seconds(self, levels: dict[str, str]) -> float:
        """What these levels cost a replicate: calibration included, shared or not."""
        total = sum(
            seconds
            for cell in self.cells(levels).values()
            for method, seconds in cell["method_seconds"].items()
            if method not in BASELINES and levels.get("method", method) == method
        )
        return total / self.sweep.manifest["config"]["replicates"]

    @cached_property
    def units(self) -> pd.DataFrame:
        """What the ANOVA counts as independent. Seeds of one catchment are not, beside others."""
        alone = self.rows["catchment"].nunique() == 1
        rows = self.rows[self.rows["lead"] == self.leads[0]] if alone else self.at(self.leads[0])
        return rows.dropna(subset=self.response)

    @cached_property
    def anova(self) -> Anova | None:
        if not self.factors or self.units.empty:
            return None
        factors = {name: self.units[name].to_numpy(str) for name in self.factors}
        return anova(
            self.units[self.response].to_numpy(), factors, self.units["catchment"].to_numpy(str)
        )


def sweep_tables(factorial: Factorial) -> list[Section]:
    if factorial.rows.empty:
        return [Section(factorial.title, notes=["Nothing was scored here."]), *_absences(factorial)]
    tables = [_by_factor(factorial), _best_cells(factorial)]
    return (
        tables
        + ([_variance(factorial, factorial.anova)] if factorial.anova else [])
        + _absences(factorial)
    )


def _by_factor(factorial: Factorial) -> Section:
    columns = [
        "factor",
        "level",
        *(f"{factorial.response} at {factorial.lead_name(lead)}" for lead in factorial.leads),
    ]
    section = Section(factorial.title, columns, text_columns=2)
    frames = [factorial.at(lead) for lead in factorial.leads]
    for name, levels in factorial.levels.items():
        section.breaks.append(len(section.rows))
        medians = [frame.groupby(name)[factorial.response].median() for frame in frames]
        section.rows += [
            [name, level, *(factorial.format(each.get(level, np.nan)) for each in medians)]
            for level in levels
        ]
    section.notes = ["Medians over the other factors and the catchments, of the replicates' means."]
    if factorial.response == "skill":
        section.notes.append("Skill is 1 − CRPS / CRPS of persistence; higher is better.")
    if factorial.rows["in_sample"].any():
        section.notes.append(
            "Some of these scores are in-sample: the method was fitted to this period."
        )
    return section


def best_cells(factorial: Factorial) -> pd.DataFrame:
    cells = (
        factorial.at(factorial.leads[0])
        .drop(columns="catchment")
        .groupby(factorial.keys, sort=False)
        .median()
    )
    return cells.iloc[
        np.argsort(factorial.loss(cells[factorial.response]), kind="stable")
    ].reset_index()


def _best_cells(factorial: Factorial) -> Section:
    names = ["skill", *factorial.metrics]
    cells = best_cells(factorial)
    title = f"The best cells by {factorial.response} at {factorial.lead_name(factorial.leads[0])}"
    section = Section(title, [*factorial.keys, *names, "seconds"], text_columns=len(factorial.keys))
    for cell in cells.head(_BEST_CELLS).to_dict("records"):
        section.rows.append(
            [
                *(cell[key] for key in factorial.keys),
                *(factorial.format(cell[name], name) for name in names),
                f"{factorial.seconds({key: cell[key] for key in factorial.keys}):.1f}",
            ]
        )
    if factorial.period == "test":
        section.notes = [
            "To choose settings, use --period validation: the best here is partly lucky."
        ]
    if 0 in factorial.leads[:1]:
        section.notes.append(
            "Lead 0 has seen its observation: this order says nothing of forecasts."
        )
    return section


def p_value(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _variance(factorial: Factorial, result: Anova) -> Section:
    def row(name: str, effect: Effect) -> list[str]:
        tests = ["" if np.isnan(value) else number(value) for value in (effect.f, effect.partial)]
        return [
            name,
            str(effect.degrees),
            f"{effect.squares:.3g}",
            tests[0],
            p_value(effect.p),
            number(effect.share),
            tests[1],
        ]

    title = (
        f"Analysis of variance of {factorial.response} at {factorial.lead_name(factorial.leads[0])}"
    )
    section = Section(title, ["source", "df", "squares", "F", "p", "η²", "partial η²"])
    estimable = [effect for effect in result.effects if effect.degrees]
    interactions = sorted(
        (each for each in estimable if len(each.term) > 1), key=lambda each: -each.squares
    )
    shown = [each for each in estimable if len(each.term) == 1] + interactions[:_MOST_INTERACTIONS]
    section.rows = [row(" × ".join(effect.term), effect) for effect in shown]
    section.breaks = [len(section.rows)]
    section.rows += [row("catchment (block)", result.block)] * bool(result.block.degrees) + [
        row("residual", result.residual)
    ]

    notes = section.notes
    if not result.residual.degrees:
        notes.append(
            "The design leaves no residual degrees of freedom, so no effect can be tested. "
            "Add catchments or replicates."
        )
    elif not result.residual.squares:
        notes.append("The replicates or catchments agree exactly, so no effect can be tested.")
    elif result.block.degrees:
        notes.append(
            "Effects are tested against how they vary between catchments; replicates are averaged."
        )
    else:
        notes.append(
            "Effects are tested against the replicates, so they hold for this catchment only."
        )
    notes.append("η² is the share of all variation; partial η² leaves out the other sources.")
    if aliased := [" × ".join(each.term) for each in result.effects if not each.degrees]:
        notes.append(
            f"Missing cells leave these inseparable from other terms: {', '.join(aliased)}."
        )
    if len(shown) < len(estimable):
        notes.append(
            f"{len(estimable) - len(shown)} smaller interactions are fitted but not shown."
        )
    if result.order < len(factorial.factors):
        notes.append(
            f"Interactions of more than {result.order} factors are pooled into the residual."
        )
    return section


def _absences(factorial: Factorial) -> list[Section]:
    failures = factorial.sweep.failures
    notes = failures[:_MOST_FAILURES]
    if len(failures) > len(notes):
        notes.append(f"{len(failures) - len(notes)} more are in manifest.json.")
    if factorial.left_out:
        notes.append(f"Left out, since not every cell finished: {', '.join(factorial.left_out)}.")
    if factorial.uneven:
        notes.append("No catchment is in every cell, so the medians are not over the same rivers.")
    return [Section("Absent from these results", notes=notes)] if notes else []
