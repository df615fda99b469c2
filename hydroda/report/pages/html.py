"""One self-contained page, and its figures as files."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from hydroda.drawing import Chart, styled
from hydroda.errors import HydrodaError
from hydroda.report.sections import Section
from hydroda.store.files import atomic_write


@dataclass
class Part:
    """A heading with its tables, then its charts, which are drawn one at a time as it is read."""

    heading: str
    tables: list[Section] = field(default_factory=list)
    charts: Iterable[Chart] = ()
    folded: bool = False


@dataclass
class Page:
    """A title, the conclusions below it, the parts in order, and each method's colour."""

    title: str
    conclusions: list[str]
    parts: list[Part]
    colours: dict[str, str]

    def charts(self) -> Iterator[Chart]:
        """Draw the charts of every part in turn. A page can be drawn only once."""
        return (chart for part in self.parts for chart in part.charts)


@dataclass
class FigureFolder:
    """Saves charts in `folder`, in each of the `forms`, and counts the files in `saved`."""

    folder: Path
    forms: Sequence[str]
    saved: int = 0

    def save(self, chart: Chart) -> None:
        """Write a chart's files, or raise a `HydrodaError` that says which could not be."""
        for form in self.forms:
            path = self.folder / f"{chart.name}.{form}"
            try:
                with atomic_write(path) as scratch:
                    scratch.write_bytes(chart.image(form))
            except OSError as error:
                raise HydrodaError(f"cannot write {path}: {error.strerror}.") from None
            self.saved += 1

    def save_all(self, page: Page) -> None:
        """Draw and save every chart of a page."""
        with styled():
            for chart in page.charts():
                self.save(chart)


def warnings_of(manifest: Mapping[str, Any]) -> list[Section]:
    """The warnings that a run recorded, if any."""
    return [Section("Warnings", notes=manifest["warnings"])] if manifest["warnings"] else []


def render_html(page: Page, manifest: Mapping[str, Any], figures: FigureFolder | None) -> str:
    """The page as HTML. Its charts are also saved in `figures`, so that they are drawn once."""

    def embedded(chart: Chart) -> str:
        image = chart.image("svg")
        if figures:
            figures.save(chart)
        return "data:image/svg+xml;base64," + base64.b64encode(image).decode()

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
