"""The commands that show what there is."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydroda.cli.running import list_sweep
from hydroda.cli.shared import (
    ConfigFile,
    Debug,
    Settings,
    load,
    log,
    reporting,
    show,
    without_dask,
)
from hydroda.errors import ConfigError

if TYPE_CHECKING:
    from hydroda.report.sections import Section


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    html = "html"


_FORMATS = {f".{form}": form for form in Format} | {".md": Format.markdown, ".htm": Format.html}


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


class ListFormat(StrEnum):
    table = "table"
    markdown = "markdown"


def report(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run's or a sweep's folder.")],
    form: Annotated[
        Format | None,
        typer.Option(
            "--format",
            "-f",
            help="csv and json hold every score. Default: by the ending of FILE, or table.",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="NAME", help="Tables show the test period by default.")
    ] = None,
    lead: Annotated[
        list[int] | None, typer.Option(metavar="K", help="Only this lead; may be repeated.")
    ] = None,
    catchment: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this catchment; may be repeated.")
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only this metric; a sweep is analysed on it."),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save the HTML report's figures here.")
    ] = None,
    figure_format: Annotated[
        list[FigureFormat] | None,
        typer.Option(metavar="FORM", help="png, the default, svg or pdf; may be repeated."),
    ] = None,
    debug: Debug = False,
) -> None:
    """Summarise a finished run or sweep."""
    with reporting(context, debug) as terminal, without_dask():
        from hydroda.report.formats import page, render, report_tables, save
        from hydroda.report.selection import Selection
        from hydroda.store.run import open_run

        form = form or _FORMATS.get(output.suffix.lower() if output else "", Format.table)
        result = open_run(folder)
        selection = Selection(period, lead or (), catchment or (), metric)
        if form in (Format.csv, Format.json):
            for failure in result.failures:
                log.warning("absent from these results: %s", failure)
        if figure_format and not figures:
            log.warning("--figure-format is not used without --figures.")
        files = None
        if figures:
            from hydroda.report.pages.html import FigureFolder

            files = FigureFolder(figures, figure_format or [FigureFormat.png])
            if form != Format.html:  # which saves them as it draws them
                with terminal.stage("Drawing", 1):
                    files.save_all(page(result, selection))
                log.info("Saved %d figures in %s", files.saved, figures)
        if form == Format.html and not output and sys.stdout.isatty():
            output = folder / "report.html"  # a terminal is no place for a page
        if form == Format.table and not output:
            show(report_tables(result, selection))
            return
        with terminal.stage("Writing the report", 1):
            text = render(result, form, selection, files)
        if files and form == Format.html:
            log.info("Saved %d figures in %s", files.saved, figures)
        if output:
            save(result, text, output)
            log.info("Wrote %s", output)
        else:
            sys.stdout.buffer.write(text.encode())


def check(
    context: typer.Context, config: ConfigFile, settings: Settings = None, debug: Debug = False
) -> None:
    """Validate a config and its data, and show what was read."""
    with reporting(context, debug) as terminal:
        from hydroda.config.document import read_document
        from hydroda.config.sweep import load_design
        from hydroda.experiment.plan import make_plan
        from hydroda.experiment.scheduling.scheduler import Execution
        from hydroda.report.tables.previews import catchment_table

        document = read_document(config)
        if "factors" in document.data:
            if settings:
                raise ConfigError("--set is for experiments; change a sweep in its file.")
            list_sweep(load_design(document), None, Execution(progress=terminal))
        sections: list[Section] = []
        loaded = load(config, settings)
        plan = make_plan(loaded, terminal, lambda *read: sections.append(catchment_table(*read)))
        show(sections)
        plan.log_problems()
        if plan.failures:
            raise typer.Exit(1)
        log.info("%s is ready to run.", config)


def init(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    debug: Debug = False,
) -> None:
    """Write the example configs and sample data."""
    with reporting(context, debug):
        from shlex import quote

        from hydroda.cli.examples import write_examples

        written = write_examples(folder)
        command = f"hydroda run {quote(str(folder / 'configs' / 'quickstart.yaml'))}"
        log.info("Wrote %d files to %s. Try: %s", len(written), folder.resolve(), command)


def list_methods(
    context: typer.Context,
    topic: Annotated[
        str | None,
        typer.Argument(
            help="A method's or a metric's name, or: config, models, calibrators, assimilators, "
            "metrics."
        ),
    ] = None,
    form: Annotated[ListFormat, typer.Option("--format", "-f")] = ListFormat.table,
) -> None:
    """Describe the config's keys, the methods and the metrics."""
    with reporting(context):
        from hydroda.report.tables.option_reference import (
            as_manual_page,
            option_tables,
            without_backticks,
        )

        if form == ListFormat.markdown:
            sys.stdout.write(as_manual_page(option_tables(topic)))
        else:
            show(without_backticks(option_tables(topic)))


def schema(
    context: typer.Context,
    of_sweep: Annotated[bool, typer.Option("--sweep", help="That of a sweep's file.")] = False,
) -> None:
    """Print the config's JSON Schema, for editors."""
    with reporting(context):
        from hydroda.report.tables.option_reference import json_schema

        sys.stdout.write(json_schema(of_sweep))
