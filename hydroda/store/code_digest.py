"""A digest of classes that no installed file holds: those of a script, a notebook or a function.

It covers their code and the values that the code refers to, so that a cached result is never
served for a class that has been edited since.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any


def is_importable(kind: Any) -> bool:
    """Whether another process would find this class or function under its name."""
    module = sys.modules.get(kind.__module__)
    return kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__ and bool(module)


def code_digest(thing: Any) -> str:
    """Of a class, or of an object with its class. It is the same in every process."""
    return hashlib.sha256("\n".join(_describe(thing, set())).encode()).hexdigest()[:16]


def _describe(thing: Any, seen: set[int]) -> Iterator[str]:
    thing = getattr(thing, "py_func", thing)  # a function compiled by numba
    if isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, type | FunctionType):
        yield f"{thing.__module__}.{thing.__qualname__}"
        if id(thing) not in seen and not is_importable(thing):
            seen.add(id(thing))
            for part in _parts_of_class(thing) if isinstance(thing, type) else _parts_of(thing):
                yield from _describe(part, seen)
    elif isinstance(thing, CodeType):
        yield repr((thing.co_code, thing.co_names))
        for constant in thing.co_consts:
            yield from _describe(constant, seen)
    elif isinstance(thing, str | int | float | None):
        yield repr(thing)
    elif id(thing) not in seen:
        yield from _describe_object(thing, seen | {id(thing)})


def _describe_object(thing: Any, seen: set[int]) -> Iterator[str]:
    import joblib

    if isinstance(thing, tuple | list):
        parts = list(thing)
    elif isinstance(thing, dict):
        parts = [*thing, *thing.values()]
    elif not is_importable(type(thing)):
        parts = [type(thing), getattr(thing, "__dict__", None)]
    else:
        try:
            parts = [joblib.hash(thing)]
        except Exception:  # it cannot be pickled, as an open file
            parts = [repr(thing)]
    for part in parts:
        yield from _describe(part, seen)


def _parts_of_class(kind: type) -> Iterator[Any]:
    yield from kind.__bases__
    for name, value in vars(kind).items():
        if isinstance(value, staticmethod | classmethod):
            yield name, value.__func__
        elif isinstance(value, property | cached_property):
            yield name, value.fget if isinstance(value, property) else value.func
        elif isinstance(value, FunctionType) or not name.startswith(("__", "_abc", "model_")):
            yield name, value


def _parts_of(function: FunctionType) -> Iterator[Any]:
    yield function.__code__, function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell that was never set
            yield cell.cell_contents
    for name in sorted(_names_in(function.__code__) & function.__globals__.keys()):
        yield name, function.__globals__[name]


def _names_in(code: CodeType) -> set[str]:
    inner = filter(inspect.iscode, code.co_consts)
    return set(code.co_names).union(*map(_names_in, inner))
