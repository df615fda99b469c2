"""How the pipeline tells a front end where it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Shows nothing; a front end overrides `stage`."""

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[], None]]:
        """Gives a function to call as each of `total` pieces of work ends."""
        yield lambda: None


SILENT = Progress()
