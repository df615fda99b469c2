"""Running tasks side by side, each on one thread, so that one's failure spoils no other."""

import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice

from threadpoolctl import threadpool_limits

from hydroda.errors import ConfigError, HydrodaError
from hydroda.pipeline.keys import differences, software
from hydroda.pipeline.stages import Task
from hydroda.store.cache import Cache, Receipt

# HDF5 may not be called from two threads, and a dask worker may have several.
_ONE_TASK_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """`computed` is false for what the cache already held. Without a receipt, the task failed."""

    key: str
    receipt: Receipt | None = None
    computed: bool = False
    error: str = ""
    traceback: str = ""


def _attempt(task: Task, key: str, cache: Cache, expected: dict[str, str]) -> Outcome:
    try:
        if other := differences(expected, software(task)):
            raise HydrodaError(f"the worker has other software: {other}.")
        if not cache.root.is_dir():
            raise HydrodaError(
                f"the worker finds no cache at {cache.root}; is it on shared storage?"
            )
        # One thread even alone: BLAS adds up in another order on more, and the numbers would move.
        with _ONE_TASK_AT_A_TIME, threadpool_limits(1):
            return Outcome(key, *cache.obtain(key, partial(task.run, cache)))
    except Exception as error:
        cause = (
            str(error) if isinstance(error, HydrodaError) else f"{type(error).__name__}: {error}"
        )
        if "NetCDF: HDF error" in cause:
            cause += f". Is the disk of {cache.root} full?"
        return Outcome(key, error=cause, traceback=traceback.format_exc())


@dataclass(frozen=True)
class Workers:
    """`jobs` processes on this machine or, with `on_cluster`, those of the connected scheduler."""

    jobs: int
    on_cluster: bool = False

    def attempt(self, tasks: Sequence[Task], cache: Cache) -> Iterator[Outcome]:
        """Each task's outcome, as it ends."""
        if not self.on_cluster and (self.jobs == 1 or len(tasks) == 1):
            yield from (_attempt(task, task.key, cache, software(task)) for task in tasks)
            return
        waiting = {task.key: task for task in tasks}
        suspects = 0
        while waiting:
            batch = list(islice(waiting.values(), 1 if suspects else None))
            try:
                for outcome in self._spread(batch, cache):
                    del waiting[outcome.key]
                    yield outcome
            except self._deaths():
                if len(batch) > 1:
                    # Nobody knows which task killed the worker. Run alone, the guilty one shows.
                    suspects = 2 * self.jobs + 1
                else:
                    del waiting[batch[0].key]
                    yield Outcome(
                        batch[0].key, error="its process was killed, perhaps for its memory."
                    )
            suspects = max(suspects - 1, 0)

    def _deaths(self) -> type[Exception]:
        if not self.on_cluster:
            return BrokenExecutor
        from distributed import KilledWorker

        return KilledWorker

    def _spread(self, tasks: Sequence[Task], cache: Cache) -> Iterator[Outcome]:
        import joblib

        if self.on_cluster:
            backend = joblib.parallel_config("dask", wait_for_workers_timeout=24 * 3600)
        else:
            backend = joblib.parallel_config(
                "loky", inner_max_num_threads=1, idle_worker_timeout=60
            )
        with backend, warnings.catch_warnings():
            # loky renews a worker whose memory has grown, as with PyTorch. No work is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            # A cluster may still be growing, so it is given more than its present workers can take.
            ahead = 1024 if self.on_cluster else "2*n_jobs"
            jobs = -1 if self.on_cluster else self.jobs
            parallel = joblib.Parallel(
                jobs, return_as="generator_unordered", batch_size=1, pre_dispatch=ahead
            )
            call = joblib.delayed(_attempt)
            yield from parallel(call(task, task.key, cache, software(task)) for task in tasks)


@contextmanager
def connected(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError(
            "--scheduler needs dask: install hydroda with its extra `cluster`."
        ) from None
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise ConfigError(f"no dask scheduler answers at {address}: {error}") from None
    with client:
        yield Workers(max(2, len(client.nthreads())), on_cluster=True)
