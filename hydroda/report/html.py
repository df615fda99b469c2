"""One self-contained page, and its figures as files."""

import base64
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from hydroda.errors import HydrodaError
from hydroda.report.attributes import Relations
from hydroda.report.catchment_charts import CatchmentCharts
from hydroda.report.choices import choices
from hydroda.report.drawing import Chart, Palette, styled
from hydroda.report.page import Section
from hydroda.report.ranking import Comparison
from hydroda.report.selection import Selection
from hydroda.report.summary import absences, findings, number, ranking_table, score_table
from hydroda.report.verification_charts import verification_charts
from hydroda.scores.metrics import metric
from hydroda.store.files import whole
from hydroda.store.run import Run

_MOST_CATCHMENTS_IN_DETAIL = 12


@dataclass
class Part:
    """A heading with its tables, then its charts, which are drawn one at a time as it is read."""

    heading: str
    tables: list[Section] = field(default_factory=list)
    charts: Iterable[Chart] = ()
    folded: bool = False


@dataclass
class Page:
    title: str
    findings: list[str]
    parts: list[Part]
    colours: dict[str, str]


def run_page(run: Run, selection: Selection) -> Page:
    comparison = Comparison(run, selection)
    palette = Palette(run.scores["method"].values.tolist())
    standings = {lead: comparison.standings(lead) for lead in comparison.leads}
    ranking = ranking_table(comparison, standings)
    ranking.title = "Ranking"
    warnings = [Section("Warnings", notes=run.manifest["warnings"])] * bool(
        run.manifest["warnings"]
    )
    parts = [
        Part("", [ranking] * bool(ranking.rows) + absences(comparison) + warnings),
        Part("", charts=verification_charts(comparison, palette)),
        Part("", [score_table(comparison, standings), *choices(comparison), _run_times(run)]),
    ]
    count = len(comparison.catchments)
    detailed = comparison.catchments[
        : count if selection.catchments else _MOST_CATCHMENTS_IN_DETAIL
    ]
    if count > 1:
        parts[-1].tables.append(_by_catchment(comparison, len(detailed)))
    relations = Relations(comparison)
    parts.append(Part("", relations.tables(), relations.charts(palette)))
    attributes = {each["id"]: each["attributes"] for each in run.manifest["config"]["catchment"]}
    for id_ in detailed:
        heading = ", ".join(filter(None, (id_, attributes[id_].get("name"))))
        parts.append(
            Part(heading, charts=CatchmentCharts(comparison, palette, id_), folded=count > 1)
        )
    meanings = [(str(name), metric(str(name)).description) for name in run.scores.data_vars]
    parts.append(
        Part(
            "Metrics", [Section("", ["name", "meaning"], [*meanings], text_columns=2)], folded=True
        )
    )
    colours = {method: palette.colour(method) for method in comparison.methods}
    return Page(comparison.title, findings(comparison, standings), parts, colours)


def _run_times(run: Run) -> Section:
    section = Section("Run time", ["method", "calibration (s)", "assimilation and forecasts (s)"])
    for method, spent in run.manifest["method_seconds"].items():
        section.rows.append(
            [method, *(f"{spent.get(stage, 0):.2f}" for stage in ("calibrate", "forecast"))]
        )
    section.notes = [
        "Over all catchments, when first computed. A shared calibration counts for each."
    ]
    return section


def _by_catchment(comparison: Comparison, detailed: int) -> Section:
    lead = comparison.leads[0]
    methods = [method for method in comparison.methods if method != "persistence"]
    skill = comparison.scores["skill"].sel({"lead": lead, "method": methods})
    section = Section(
        f"Skill at {comparison.lead_name(lead)}, by catchment", ["catchment", *methods]
    )
    for id_, row in zip(comparison.catchments, skill.values, strict=True):
        section.rows.append([id_, *map(number, row)])
    if detailed < len(comparison.catchments):
        section.notes.append(
            f"Figures follow for the first {detailed}; choose others with --catchment."
        )
    return section


def render_html(page: Page, manifest: dict[str, object]) -> str:
    def embedded(chart: Chart) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(chart.image("svg")).decode()

    environment = Environment(
        loader=PackageLoader("hydroda.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    config = yaml.safe_dump(manifest["config"], sort_keys=False, allow_unicode=True)
    with styled():
        template = environment.get_template("page.html")
        return template.render(
            page=page, embedded=embedded, config=config, versions=manifest["versions"]
        )


def save_figures(page: Page, folder: Path, forms: Iterable[str]) -> Iterator[Path]:
    with styled():
        for chart in (chart for part in page.parts for chart in part.charts):
            for form in forms:
                path = folder / f"{chart.name}.{form}"
                try:
                    with whole(path) as scratch:
                        scratch.write_bytes(chart.image(form))
                except OSError as error:
                    raise HydrodaError(f"cannot write {path}: {error.strerror}.") from None
                yield path
