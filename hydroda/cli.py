"""The command line. Commands import what they need, so that `--help` is quick."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydroda import __version__
from hydroda.errors import HydrodaError

if TYPE_CHECKING:
    from hydroda.config.load import Config
    from hydroda.report.page import Section
    from hydroda.store.run import Run, Sweep
    from hydroda.terminal import Terminal

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
log = logging.getLogger("hydroda")


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    html = "html"


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


class ListFormat(StrEnum):
    table = "table"
    markdown = "markdown"


ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The experiment's YAML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key of the config."),
]
Folder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: runs/<name>.")
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", help="Processes. Default: all cores, if it pays."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the results in the folder.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hydroda {__version__}")
        raise typer.Exit


@app.callback()
def _before(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    debug: Debug = False,
) -> None:
    """Streamflow data assimilation experiments from one YAML file.

    Start with `hydroda init DIR`.
    """
    context.obj = debug


@contextmanager
def _reporting(context: typer.Context, debug: bool = False) -> Iterator["Terminal"]:
    """Send messages to the terminal, and turn an error into one message and an exit code."""
    from hydroda.terminal import Terminal

    debug, terminal, level = debug or context.obj, Terminal(), log.level
    log.addHandler(terminal)
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    try:
        yield terminal
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        log.info("Stopped. The same command goes on from what was finished.")
        raise typer.Exit(130) from None
    except Exception as error:
        if debug:
            raise
        if isinstance(error, HydrodaError):
            log.error("%s", error)
            raise typer.Exit(1 if getattr(error, "midway", False) else 2) from None
        log.error("%s: %s (--debug shows where)", type(error).__name__, error)
        raise typer.Exit(1) from None
    finally:
        log.removeHandler(terminal)
        log.setLevel(level)


def _load(path: Path, settings: list[str] | None) -> "Config":
    from hydroda.config.document import read_document
    from hydroda.config.load import load_config
    from hydroda.config.overrides import override, parse_settings

    return load_config(override(read_document(path), parse_settings(settings or ())))


def _show(sections: "list[Section]") -> None:
    from rich.console import Console

    from hydroda.report.page import print_sections

    print_sections(sections, Console())


def _conclude(results: "Run | Sweep") -> None:
    from hydroda.report.formats import sections
    from hydroda.report.selection import Selection

    _show(sections(results, Selection()))
    log.info("Results are in %s", results.path)
    raise typer.Exit(1 if results.failures else 0)


@app.command()
def run(
    context: typer.Context,
    config: ConfigFile,
    output: Folder = None,
    jobs: Jobs = None,
    settings: Settings = None,
    force: Force = False,
    scheduler: Scheduler = None,
    debug: Debug = False,
) -> None:
    """Calibrate, assimilate, forecast and score; then print the summary."""
    with _reporting(context, debug) as terminal:
        from hydroda.pipeline.engine import Execution
        from hydroda.pipeline.runner import execute

        _conclude(
            execute(_load(config, settings), output, Execution(jobs, force, scheduler, terminal))
        )


@app.command()
def sweep(
    context: typer.Context,
    config: Annotated[Path, typer.Argument(metavar="FACTORIAL", help="The sweep's YAML file.")],
    output: Folder = None,
    jobs: Jobs = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and list the cells, and run nothing.")
    ] = False,
    force: Force = False,
    scheduler: Scheduler = None,
    debug: Debug = False,
) -> None:
    """Run every combination of some settings; then print which matter."""
    with _reporting(context, debug) as terminal:
        from hydroda.config.document import read_document
        from hydroda.config.sweep import load_design
        from hydroda.pipeline import factorial
        from hydroda.pipeline.engine import Execution
        from hydroda.report.inspection import list_cells

        design, execution = (
            load_design(read_document(config)),
            Execution(jobs, force, scheduler, terminal),
        )
        if not dry_run:
            _conclude(factorial.execute_sweep(design, output, execution))
        prepared = factorial.prepare(design, output, execution)
        _show([list_cells(design, factorial.estimate(prepared, execution))])
        factorial.log_problems(prepared)
        raise typer.Exit(1 if any(plan.failures for plan in prepared.plans.values()) else 0)


@app.command()
def report(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run's or a sweep's folder.")],
    form: Annotated[
        Format, typer.Option("--format", "-f", help="csv and json hold every score.")
    ] = Format.table,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(help="Tables show the test period by default.")
    ] = None,
    lead: Annotated[list[int] | None, typer.Option(help="Only this lead; may be repeated.")] = None,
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
        list[FigureFormat] | None, typer.Option(help="Default: png. May be repeated.")
    ] = None,
    debug: Debug = False,
) -> None:
    """Summarise a finished run or sweep."""
    with _reporting(context, debug) as terminal:
        from hydroda.report.formats import page, render, save, sections
        from hydroda.report.selection import Selection
        from hydroda.store.run import open_run

        result, selection = open_run(folder), Selection(period, lead or (), catchment or (), metric)
        if form in (Format.csv, Format.json):
            for failure in result.failures:
                log.warning("absent from these results: %s", failure)
        if figures:
            from hydroda.report.html import save_figures

            forms = figure_format or [FigureFormat.png]
            with terminal.stage("Drawing", 1):
                saved = list(save_figures(page(result, selection), figures, forms))
            log.info("Saved %d figures in %s", len(saved), figures)
        if form == Format.html and not output and sys.stdout.isatty():
            output = folder / "report.html"  # a terminal is no place for a page
        if form == Format.table and not output:
            _show(sections(result, selection))
            return
        with terminal.stage("Writing the report", 1):
            text = render(result, form, selection)
        if output:
            save(result, text, output)
            log.info("Wrote %s", output)
        else:
            sys.stdout.buffer.write(text.encode())


@app.command()
def check(
    context: typer.Context, config: ConfigFile, settings: Settings = None, debug: Debug = False
) -> None:
    """Validate a config and its data, and show what was read."""
    with _reporting(context, debug) as terminal:
        from hydroda.pipeline.plan import make_plan
        from hydroda.report.inspection import describe

        sections: list[Section] = []
        loaded = _load(config, settings)
        plan = make_plan(loaded, terminal, lambda *read: sections.append(describe(*read)))
        _show(sections)
        plan.log_problems()
        if plan.failures:
            raise typer.Exit(1)
        log.info("%s is ready to run.", config)


@app.command()
def init(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    debug: Debug = False,
) -> None:
    """Write the example configs and sample data."""
    with _reporting(context, debug):
        from shlex import quote

        from hydroda.examples import write_examples

        written = write_examples(folder)
        command = f"hydroda run {quote(str(folder / 'configs' / 'quickstart.yaml'))}"
        log.info("Wrote %d files to %s. Try: %s", len(written), folder, command)


@app.command("list")
def list_methods(
    context: typer.Context,
    topic: Annotated[
        str | None,
        typer.Argument(
            help="A method's name, or: config, models, calibrators, assimilators, metrics."
        ),
    ] = None,
    form: Annotated[ListFormat, typer.Option("--format", "-f")] = ListFormat.table,
) -> None:
    """List the config's keys, the methods with their options, and the metrics."""
    with _reporting(context):
        from hydroda.report.reference import as_manual_page, reference, without_backticks

        if form == ListFormat.markdown:
            sys.stdout.write(as_manual_page(reference(topic)))
        else:
            _show(without_backticks(reference(topic)))


@app.command()
def schema(
    context: typer.Context,
    of_sweep: Annotated[bool, typer.Option("--sweep", help="That of a sweep's file.")] = False,
) -> None:
    """Print the config's JSON Schema, for editors."""
    with _reporting(context):
        from hydroda.report.reference import json_schema

        sys.stdout.write(json_schema(of_sweep))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a narrow encoding must not cost the result
    app(prog_name="hydroda")
