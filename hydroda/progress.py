"""How long work tells a front end where it is."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Shows nothing; a front end overrides `stage`."""

    @contextmanager
    def stage(
        self, title: str, total: int | None, unit: str = "tasks"
    ) -> Iterator[Callable[..., object]]:
        """Give a function to call as work ends, with the number of pieces if that is not one.

        Args:
            title: What is being done.
            total: The number of pieces, or None if that is not known beforehand.
            unit: What the pieces are.
        """
        yield lambda pieces=1: None


class ProgressBars(Progress):
    """A line on standard error, which notebooks show as terminals do."""

    @contextmanager
    def stage(
        self, title: str, total: int | None, unit: str = "tasks"
    ) -> Iterator[Callable[..., object]]:
        from tqdm import tqdm

        with tqdm(desc=title, total=total, unit=f" {unit}", leave=False) as bar:
            yield bar.update


SILENT = Progress()


def progress_for(wanted: bool | None) -> Progress:
    """Bars if they are `wanted`; by default, where someone is watching a terminal or a notebook."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return ProgressBars() if wanted else SILENT
