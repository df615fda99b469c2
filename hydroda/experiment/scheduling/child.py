"""Calls in a child process, so that one that kills its process spares the caller.

A dask worker under a nanny is daemonic, and `multiprocessing` would refuse it a child.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from hydroda.errors import HydrodaError

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h
_of_thread = threading.local()


def call_in_child(call: bytes) -> bytes:
    """The pickled result of a pickled function, which takes no arguments.

    Each thread keeps its child for the next call. A call that fails is made once more in a new
    child, since the old one may have been killed from outside, or hold code that is out of date.

    Raises:
        HydrodaError: If the function raised an error or ended its process both times.
    """
    with suppress(HydrodaError):
        return _call(call)
    return _call(call)


def _call(call: bytes) -> bytes:
    child = _of_thread.child = getattr(_of_thread, "child", None) or _start()
    assert child.stdin
    assert child.stdout
    try:
        pickle.dump(call, child.stdin)
        child.stdin.flush()
        result, error = pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        result, error = None, None
    if result is not None:
        return result
    _of_thread.child = None
    child.communicate()  # closes its input, which ends it if it still runs
    raise HydrodaError(error or _cause_of_death(child.returncode))


def _start() -> "subprocess.Popen[bytes]":
    environment = os.environ | dict.fromkeys(_THREAD_COUNTS, "1")
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"its process ended with exit code {code}."
    hint = ", perhaps for its memory" if -code == signal.SIGKILL else ""
    return f"its process was killed by signal {-code} ({signal.strsignal(-code)}){hint}."


def _serve() -> None:
    """The child's side. It never outlives its parent, so it leaves no lock held in the cache."""
    if sys.platform == "linux":  # works even while compiled code keeps `listen` from running
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a model reads or prints must not mix with the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):  # a fork that kept it open would hide this one's death
        os.register_at_fork(after_in_child=replies.close)
    calls = SimpleQueue[bytes]()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        reply: tuple[Any, str | None]
        try:
            reply = pickle.dumps(pickle.loads(calls.get())()), None
        except HydrodaError as error:
            reply = None, str(error)
        except Exception as error:
            reply = None, f"the worker cannot run it: {type(error).__name__}: {error}"
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
