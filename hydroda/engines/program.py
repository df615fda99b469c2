"""Running an outside program: in a scratch folder, with no shell, and for a limited time."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hydroda.errors import HydrodaError

T = TypeVar("T")
_LINES_SHOWN = 8


class ProgramError(HydrodaError):
    """An outside program failed. The message ends with what it said."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hydroda-") as folder:
        yield Path(folder)


def find_executable(name: str, folder: Path) -> Path:
    """A name on the PATH, or a path from `folder`."""
    candidate = str(folder / Path(name).expanduser()) if Path(name).name != name else name
    if not (found := shutil.which(candidate)):
        raise ValueError(f"'{name}' is not a program that can be run, or is not on the PATH.")
    return Path(found).resolve()


@dataclass(frozen=True)
class Program:
    executable: Path
    timeout_seconds: float
    processes: int | None = None

    def run(self, arguments: Sequence[str], folder: Path, expected: Sequence[str] = ()) -> None:
        """`expected` are files that it must leave in `folder`: some engines exit with 0 on
        errors.
        """
        log = folder / "output.log"
        # Engines that allocate and free large arrays for each cell spend half their time on it.
        environment = {"MALLOC_TRIM_THRESHOLD_": str(1 << 30)} | dict(os.environ)
        with log.open("wb") as output:
            process = subprocess.Popen(
                [self.executable, *arguments],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        try:
            code = process.wait(self.timeout_seconds)
            problem = ""
            if code:
                problem = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
        except subprocess.TimeoutExpired:
            problem = f"was stopped after {self.timeout_seconds:g} seconds"
        finally:
            if process.poll() is None:
                _kill_with_its_children(process)
        if not problem and (absent := [name for name in expected if not (folder / name).is_file()]):
            problem = f"wrote no {absent[0]}"
        if problem:
            said = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
            raise ProgramError(
                "\n  ".join([f"{self.executable.name} {problem}. It said:", *said[-_LINES_SHOWN:]])
            )

    def for_each(self, work: Callable[[int], T], count: int) -> list[T]:
        """`work` for each of `count` members, side by side. The first failure ends the rest."""
        pool = ThreadPoolExecutor(self.processes or os.cpu_count())
        try:
            return list(pool.map(work, range(count)))
        finally:
            pool.shutdown(cancel_futures=True)


def _kill_with_its_children(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
    process.wait()
