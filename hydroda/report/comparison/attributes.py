"""Which catchments gain: skill against their attributes (Nearing et al. 2022, appendix G)."""

from collections.abc import Iterator

import numpy as np

from hydroda.arrays import Floats
from hydroda.core.catchment import DAY_SECONDS, YEAR_DAYS, numbers_among
from hydroda.drawing import Chart, Palette, panels
from hydroda.report.comparison.ranking import Comparison
from hydroda.report.number_formats import p_value
from hydroda.report.sections import Section
from hydroda.store import netcdf

FEWEST_CATCHMENTS, _SHOWN, _MOST_METHODS = 10, 4, 6


class Relations:
    """Rank correlations, at the first lead shown, of the open loop's skill against persistence and
    of each method's against the open loop.
    """

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self.lead = next((lead for lead in comparison.leads if lead), 0)
        self._targets: dict[str, Floats] = {}
        self._found: dict[str, list[tuple[str, float, float]]] = {}
        if (
            len(comparison.catchments) < FEWEST_CATCHMENTS
            or not self.lead
            or "open_loop" not in comparison.methods
        ):
            return
        from scipy import stats

        self._attributes = self._gathered()
        skill = comparison.scores["skill"].sel(lead=self.lead).to_pandas()
        methods = [each for each in comparison.methods if each != "persistence"]
        for method in methods[:_MOST_METHODS]:
            own = skill[method].values
            target = (
                own if method == "open_loop" else 1 - (1 - own) / (1 - skill["open_loop"].values)
            )
            tests = {
                name: stats.spearmanr(values[known], target[known])
                for name, values in self._attributes.items()
                if (known := np.isfinite(values + target)).sum() >= FEWEST_CATCHMENTS
                and np.ptp(values[known])
                and np.ptp(target[known])
            }
            if tests:
                adjusted = stats.false_discovery_control([each.pvalue for each in tests.values()])
                rows = [
                    (name, each.statistic, p)
                    for (name, each), p in zip(tests.items(), adjusted, strict=True)
                ]
                self._targets[method] = target
                self._found[method] = sorted(rows, key=lambda row: -abs(row[1]))[:_SHOWN]

    def _gathered(self) -> dict[str, Floats]:
        run, rows = self._comparison.run, []
        sources = {each["id"]: each for each in run.manifest["config"]["catchment"]}
        for id_ in self._comparison.catchments:
            source = sources[id_]
            row = numbers_among(source["attributes"]) | {
                name: source[name] for name in ("area_km2", "latitude") if source[name] is not None
            }
            if bands := source["elevation_bands_m"]:
                row["mean elevation (m)"] = float(np.mean(bands))
            with netcdf.read(run.path / id_ / "simulation.nc") as record:
                rain = record["precipitation"][:]
                flow = record["observed"][:]
                year = YEAR_DAYS * DAY_SECONDS / record.step_seconds
                if np.nansum(rain) > 0:
                    row["precipitation (mm a year)"] = np.nanmean(rain) * year
                    row["aridity"] = record["pet"][:].mean() / np.nanmean(rain)
                    frozen = np.nansum(rain[record["temperature"][:] < 0])
                    row["share of it in frost"] = frozen / np.nansum(rain)
                row["flashiness"] = np.nansum(np.abs(np.diff(flow))) / max(np.nansum(flow), 1e-9)
            rows.append(row)
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}

    def tables(self) -> list[Section]:
        section = Section(
            f"Skill at {self._comparison.lead_name(self.lead)}, and the catchments' attributes",
            ["method", "attribute", "Spearman's ρ", "p"],
            text_columns=2,
        )
        for method, rows in self._found.items():
            section.breaks.append(len(section.rows))
            section.rows += [[method, name, f"{rho:.2f}", p_value(p)] for name, rho, p in rows]
        section.notes = [
            "The strongest relations of the open loop's skill against persistence, and of each "
            "method's against the open loop. p allows for the number of attributes tried. "
            "Attributes go together, so these are not causes."
        ]
        return [section] if section.rows else []

    def charts(self, palette: Palette) -> Iterator[Chart]:
        if not self._found:
            return
        figure, axes = panels(_SHOWN * len(self._found), _SHOWN, 1.8, sharey="row")
        for row, (method, found) in enumerate(self._found.items()):
            axes[_SHOWN * row].set_ylabel(method)
            for axis, (name, rho, _) in zip(axes[_SHOWN * row :], found, strict=False):
                axis.plot(
                    self._attributes[name],
                    self._targets[method],
                    "o",
                    color=palette.colour(method),
                    alpha=0.7,
                )
                axis.set(xlabel=name, title=f"ρ = {rho:.2f}")
        yield Chart(
            "attributes",
            "Skill and attributes",
            "A dot for each catchment. The skills are those of the table above.",
            figure,
        )
