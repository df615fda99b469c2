"""Which method is best, and whether its lead over the others is more than chance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray

from hydroda.catchments.catchment import format_step
from hydroda.report.selection import Selection
from hydroda.scores.bootstrap import interval, resampled_skill
from hydroda.store.run import Run

_UNKNOWN = (np.nan, np.nan)


def usual_leads(horizon: int) -> list[int]:
    return sorted({1, max(1, round(0.3 * horizon)), horizon})


def common_step(scores: xarray.Dataset) -> int | None:
    """The step in seconds, or None if the catchments differ in it."""
    steps = set(scores["step_seconds"].values.tolist())
    return steps.pop() if len(steps) == 1 else None


def lead_name(step_seconds: int | None, lead: int) -> str:
    return format_step(step_seconds, lead) if step_seconds else f"step {lead}"


def median(values: xarray.DataArray) -> float:
    known = values.values[~np.isnan(values.values)]
    return float(np.median(known)) if known.size else np.nan


@dataclass(frozen=True)
class Standing:
    """A method's median skill, and its difference from the best, each with a bootstrap interval."""

    method: str
    skill: float
    skill_interval: tuple[float, float]
    difference: float
    difference_interval: tuple[float, float]

    @property
    def verdict(self) -> str:
        low, high = self.difference_interval
        return "" if np.isnan(high) else "worse" if high < 0 else "tie" if low <= 0 else ""


class Comparison:
    """One period of a run, over the catchments that every method with results finished."""

    def __init__(self, run: Run, selection: Selection) -> None:
        self.run, self.period = run, selection.period or "test"
        chosen = selection.apply(run.scores)["catchment"].values
        scored = (run.scores["pairs"].sel(catchment=chosen) > 0).any(["period", "lead"])
        self.methods: list[str] = scored["method"].values[scored.any("catchment")].tolist()
        whole = scored.sel({"method": self.methods}).all("method").values & bool(self.methods)
        self.catchments: list[str] = chosen[whole].tolist()
        self.left_out: list[str] = chosen[~whole].tolist()
        self._where = {"period": self.period, "catchment": self.catchments, "method": self.methods}
        self.scores = run.scores[selection.metrics_of(run.scores)].sel(self._where)
        self.step_seconds = common_step(self.scores)
        usual = [0] if self.period == "calibration" else usual_leads(int(run.scores["lead"].max()))
        self.leads = sorted(set(selection.leads)) or usual

    @cached_property
    def diagnostics(self) -> xarray.Dataset:
        return self.run.diagnostics.sel(self._where)

    def has_spread(self, method: str, lead: int) -> bool:
        """Whether its intervals have any width: those of a single series all cover alike."""
        covered = self.diagnostics["reliability"].sel({"method": method, "lead": lead}).values
        return bool((covered[:, -1] > covered[:, 0]).any())

    @cached_property
    def ensembles(self) -> list[str]:
        return [
            method
            for method in self.methods
            if any(self.has_spread(method, lead) for lead in self.leads if lead)
        ]

    def lead_name(self, lead: int) -> str:
        return lead_name(self.step_seconds, lead)

    def span(self, catchment: str) -> list[str]:
        return self.run.manifest["catchments"][catchment]["periods"][self.period]

    def _covered(self, catchment: str) -> tuple[str, ...]:
        """The period's ends. A year or a month may reach past the record, so that is looked up."""
        span = self.span(catchment)
        if min(map(len, span)) >= len("2000-01-01"):
            return tuple(span)
        with self.run.simulation(catchment) as record:
            time = record["time"].sel(time=slice(*span)).values
        return tuple(np.datetime_as_string(time[[0, -1]], "D"))

    @property
    def title(self) -> str:
        spans = {self._covered(id_) for id_ in self.catchments}
        dates = f" {' to '.join(spans.pop())}" if len(spans) == 1 else ""
        count = len(self.catchments)
        where = self.catchments[0] if count == 1 else f"median of {count} catchments"
        return f"{self.run.manifest['config']['name']}: {where}, {self.period} period{dates}"

    def cell(self, method: str, lead: int) -> xarray.Dataset:
        return self.scores.sel({"method": method, "lead": lead})

    def standings(self, lead: int) -> list[Standing]:
        """The methods that were scored at this lead: the best first, except at lead 0."""
        cells = {method: self.cell(method, lead) for method in self.methods}
        skills = {
            name: median(cell["skill"]) for name, cell in cells.items() if cell["pairs"].any()
        }
        if not lead or not skills:
            return [
                Standing(name, value, _UNKNOWN, np.nan, _UNKNOWN) for name, value in skills.items()
            ]
        order = sorted(skills, key=lambda name: -np.nan_to_num(skills[name], nan=-np.inf))
        replicates = None
        if "persistence" in self.methods:
            sums = self.diagnostics["block_crps"].sel(lead=lead).values.astype(float)
            replicates = resampled_skill(sums, self.methods.index("persistence"))
        if replicates is None:
            replicates = np.full((1, len(self.methods)), np.nan)
        drawn = dict(zip(self.methods, replicates.T, strict=True))
        best = order[0]
        return [
            Standing(
                name,
                skills[name],
                interval(drawn[name]),
                skills[name] - skills[best],
                _UNKNOWN if name == best else interval(drawn[name] - drawn[best]),
            )
            for name in order
        ]
