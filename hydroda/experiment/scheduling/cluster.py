"""Running tasks on a dask cluster, each in a child process of a worker."""

import logging
import os
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

from hydroda.errors import ConfigError, HydrodaError
from hydroda.experiment.scheduling.child import call_in_child
from hydroda.experiment.scheduling.workers import (
    Outcome,
    attempt_here,
    check_worker,
    pickled_attempt,
)
from hydroda.experiment.tasks.protocol import Task
from hydroda.store.caching.cache import Cache

log = logging.getLogger("hydroda")
WAIT_VARIABLE = "HYDRODA_CLUSTER_WAIT"
_DEFAULT_WAIT_SECONDS = 600
_CONNECT_SECONDS = 15
_POLL_SECONDS = 1
# A cluster may still be growing, so it is given more than its present workers can take.
_TASKS_AHEAD = 1024


class ClusterError(HydrodaError):
    """The cluster can do no more of the work."""

    midway = True

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} What was finished is kept, and the same command goes on.")


def _attempt(task: Task, cache: Cache, expected: dict[str, str]) -> Outcome:
    check_worker(task, cache, expected)  # raises, so that a new child, with the code on disk, tries
    return attempt_here(task, cache, expected)


@dataclass(frozen=True)
class Cluster:
    """The workers of a dask scheduler. It may be without any for `wait_seconds` at a stretch."""

    client: Any
    address: str
    wait_seconds: float

    def attempt(self, tasks: Sequence[Task], cache: Cache) -> Iterator[Outcome]:
        """Each task's outcome, as it ends."""
        waiting, running = iter(tasks), dict[Any, str]()
        ended = SimpleQueue[Any]()
        for _ in tasks:
            for task in islice(waiting, _TASKS_AHEAD - len(running)):
                # As bytes, so that the worker itself loads neither a model nor a plug-in.
                call = pickled_attempt(_attempt, task, cache)
                with self._connection():
                    future = self.client.submit(call_in_child, call, pure=False)
                    future.add_done_callback(ended.put)
                running[future] = task.key
            yield self._next(running, ended)

    @property
    def _reply_seconds(self) -> float:
        """For one answer from the scheduler."""
        return min(_CONNECT_SECONDS, self.wait_seconds)

    def _next(self, running: dict[Any, str], ended: SimpleQueue[Any]) -> Outcome:
        last_had_workers, said = monotonic(), False
        while True:
            with suppress(Empty):
                future = ended.get(timeout=_POLL_SECONDS)
                if outcome := self._outcome(future, running[future]):
                    del running[future]
                    return outcome
                ended.put(future)
            if workers := self._count_workers():
                last_had_workers, said = monotonic(), False
                continue
            lack = "had no worker" if workers == 0 else "not answered"
            if monotonic() - last_had_workers >= self.wait_seconds:
                raise ClusterError(
                    f"the scheduler at {self.address} has {lack} for {self.wait_seconds:g} "
                    f"seconds. To wait longer, set {WAIT_VARIABLE} to a number of seconds."
                )
            if workers == 0 and not said:
                log.info("Waiting up to %g seconds for a worker.", self.wait_seconds)
                said = True

    def _count_workers(self) -> int | None:
        """None if the scheduler does not say."""
        with self._connection(), suppress(OSError):
            return len(self.client.nthreads(callback_timeout=self._reply_seconds))
        return None

    def _outcome(self, future: Any, key: str) -> Outcome | None:
        """None if it cannot be fetched yet, as when its worker has died since."""
        from distributed import KilledWorker

        try:
            with self._connection():
                return pickle.loads(future.result(timeout=self._reply_seconds))
        except TimeoutError:
            return None
        except ClusterError:
            raise
        except KilledWorker:
            return Outcome(key, error="several workers died while they ran it.")
        except HydrodaError as error:
            return Outcome(key, error=str(error))
        except Exception as error:
            return Outcome(key, error=f"the worker cannot run it: {type(error).__name__}: {error}")

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """dask raises errors of many kinds once its scheduler is gone."""
        try:
            yield
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ClusterError(f"the scheduler at {self.address} has gone away.") from error


def _wait_seconds() -> float:
    given = os.environ.get(WAIT_VARIABLE) or _DEFAULT_WAIT_SECONDS
    with suppress(ValueError):
        if float(given) > 0:
            return float(given)
    raise ConfigError(f"{WAIT_VARIABLE} must be a number of seconds above 0; found '{given}'.")


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError(
            "--scheduler needs dask: install hydroda with its extra `cluster`."
        ) from None
    wait_seconds = _wait_seconds()
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConfigError(f"no dask scheduler answers at {address}: {error}") from None
    try:
        yield Cluster(client, address, wait_seconds)
    finally:
        # dask logs a traceback if it is closed while it looks for a scheduler that has gone.
        dask_log = logging.getLogger("distributed.client")
        disabled, dask_log.disabled = dask_log.disabled, True
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
        dask_log.disabled = disabled
