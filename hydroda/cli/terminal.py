"""Messages and progress on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from hydroda.progress import Progress
from hydroda.report.sections import printable

_PREFIXES = {logging.WARNING: ("warning: ", "yellow"), logging.ERROR: ("error: ", "bold red")}


class Terminal(logging.Handler, Progress):
    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)

    def emit(self, record: logging.LogRecord) -> None:
        text = Text.assemble(_PREFIXES.get(record.levelno, ""), printable(record.getMessage()))
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def stage(
        self, title: str, total: int | None, unit: str = "tasks"
    ) -> Iterator[Callable[..., object]]:
        if not self._console.is_terminal:
            yield lambda pieces=1: None
            return
        with bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn(title),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            console=self._console,
            transient=True,
        ) as bar:
            task = bar.add_task(title, total=total)
            yield lambda pieces=1: bar.advance(task, pieces)
