"""Running tasks side by side, each on one thread, so that one's failure spoils no other."""

import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from hydroda.errors import HydrodaError
from hydroda.pipeline.stages import Task
from hydroda.store.files import sha256


@dataclass(frozen=True)
class Outcome:
    file: str
    seconds: float = 0.0
    sha256: str | None = None
    warnings: Sequence[str] = ()
    error: str = ""
    traceback: str = ""


def _attempt(task: Task, folder: Path) -> Outcome:
    started = time.perf_counter()
    try:
        # One thread here too: BLAS adds up in another order on more, and the numbers would move.
        with threadpool_limits(1):
            warnings = task.run(folder)
        digest = sha256(folder / task.file)
    except Exception as error:
        cause = (
            str(error) if isinstance(error, HydrodaError) else f"{type(error).__name__}: {error}"
        )
        return Outcome(task.file, error=cause, traceback=traceback.format_exc())
    return Outcome(task.file, time.perf_counter() - started, digest, warnings)


def attempt_all(tasks: Sequence[Task], folder: Path, jobs: int) -> Iterator[tuple[Task, Outcome]]:
    """Each task with its outcome, as it ends."""
    if jobs == 1 or len(tasks) < 2:
        yield from ((task, _attempt(task, folder)) for task in tasks)
        return
    waiting = {task.file: task for task in tasks}
    try:
        for outcome in _in_workers(tasks, folder, jobs):
            yield waiting.pop(outcome.file), outcome
    except BrokenExecutor:
        # A worker died, and nobody knows in which task. Alone, the guilty one shows.
        for task in waiting.values():
            try:
                (outcome,) = _in_workers([task], folder, jobs)
            except BrokenExecutor:
                outcome = Outcome(
                    task.file, error="its process was killed, perhaps for its memory."
                )
            yield task, outcome


def _in_workers(tasks: Sequence[Task], folder: Path, jobs: int) -> Iterator[Outcome]:
    import joblib

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
        yield from parallel(joblib.delayed(_attempt)(task, folder.resolve()) for task in tasks)


def default_jobs(member_steps: int) -> int:
    """All cores, unless the work would be over before the workers had started."""
    if member_steps < 5_000_000:
        return 1
    import joblib

    return int(joblib.cpu_count())
