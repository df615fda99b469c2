"""What commands share: arguments, and turning an error into a message."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from hydroda.errors import HydrodaError

if TYPE_CHECKING:
    from hydroda.cli.terminal import Terminal
    from hydroda.config.load import Config
    from hydroda.report.sections import Section

log = logging.getLogger("hydroda")
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The experiment's YAML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key of the config."),
]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]


@contextmanager
def reporting(context: typer.Context, debug: bool = False) -> Iterator["Terminal"]:
    """Send messages to the terminal, and turn an error into one message and an exit code."""
    from hydroda.cli.terminal import Terminal

    debug = debug or context.obj
    terminal = Terminal()
    level = log.level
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


@contextmanager
def without_dask() -> Iterator[None]:
    """xarray imports dask if it can, which takes half a second and serves no report.

    Once xarray is imported it may have noted that dask is there, and would fail without it.
    """
    if "dask" in sys.modules or "xarray" in sys.modules:
        yield
        return
    sys.modules["dask"] = cast(Any, None)
    try:
        yield
    finally:
        del sys.modules["dask"]


def load(path: Path, settings: list[str] | None) -> "Config":
    from hydroda.config.document import read_document
    from hydroda.config.load import load_config
    from hydroda.config.overrides import override, parse_settings

    return load_config(override(read_document(path), parse_settings(settings or ())))


def show(sections: "list[Section]") -> None:
    from rich.console import Console

    from hydroda.report.sections import print_sections

    print_sections(sections, Console())
