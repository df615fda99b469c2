"""One self-contained page, and its figures as files."""

import base64
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from hydroda.drawing import Chart, styled
from hydroda.errors import HydrodaError
from hydroda.report.sections import Section
from hydroda.store.files import whole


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

    def charts(self) -> Iterator[Chart]:
        """Draw the charts of every part in turn. A page can be drawn only once."""
        return (chart for part in self.parts for chart in part.charts)


def warnings_of(manifest: Mapping[str, Any]) -> list[Section]:
    return [Section("Warnings", notes=manifest["warnings"])] if manifest["warnings"] else []


def render_html(page: Page, manifest: dict[str, object]) -> str:
    def embedded(chart: Chart) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(chart.image("svg")).decode()

    environment = Environment(
        loader=PackageLoader("hydroda.report.pages", "."),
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
        for chart in page.charts():
            for form in forms:
                path = folder / f"{chart.name}.{form}"
                try:
                    with whole(path) as scratch:
                        scratch.write_bytes(chart.image(form))
                except OSError as error:
                    raise HydrodaError(f"cannot write {path}: {error.strerror}.") from None
                yield path
