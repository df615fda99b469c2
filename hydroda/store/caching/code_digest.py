"""A digest of the user's own code: that of a script, a notebook, or a module that is not installed.

It covers the code as it is in memory, and the values that it refers to, so that a cached result is
never served for a class that has been edited since.
"""

import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


def is_importable(kind: Any) -> bool:
    """Whether another process would find this class or function under its name."""
    module = sys.modules.get(kind.__module__)
    return kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__ and bool(module)


def is_own_module(module: ModuleType | None) -> bool:
    """Whether it is a file of the user's: not of Python, a library, hydroda or a plug-in."""
    file = getattr(module, "__file__", None)
    return bool(module and file and _is_own_file(module.__name__.partition(".")[0], file))


@cache
def _is_own_file(package: str, file: str) -> bool:
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    if package == "hydroda" or any(path.is_relative_to(Path(each).resolve()) for each in installed):
        return False
    entries = entry_points()
    groups = (group for group in entries.groups if group.startswith("hydroda."))
    plug_ins = (each for group in groups for each in entries.select(group=group))
    return package not in {each.module.partition(".")[0] for each in plug_ins}


def is_own_code(kind: Any) -> bool:
    """Whether this class or function is the user's, and so may change while Python runs."""
    return not is_importable(kind) or is_own_module(sys.modules[kind.__module__])


def code_digest(thing: Any) -> str:
    """Of a class, or of an object with its class. It is the same in every process."""
    texts = (part for part in _describe(thing, set()) if isinstance(part, str))
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def own_modules(thing: Any) -> set[ModuleType]:
    """The user's modules that a class, or an object with its class, draws on."""
    modules = (part for part in _describe(thing, set()) if isinstance(part, ModuleType))
    return set(filter(is_own_module, modules))


def _describe(thing: Any, seen: set[int]) -> Iterator[str | ModuleType | None]:
    """Its code and values as text, with each module that is met on the way."""
    thing = getattr(thing, "py_func", thing)  # a function compiled by numba
    if isinstance(thing, ModuleType):
        yield from (thing.__name__, thing)
    elif isinstance(thing, type | FunctionType):
        yield from (f"{thing.__module__}.{thing.__qualname__}", sys.modules.get(thing.__module__))
        if id(thing) not in seen and is_own_code(thing):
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
        seen_below = seen | {id(thing)}
        for part in _parts_of_object(thing):
            yield from _describe(part, seen_below)


def _parts_of_object(thing: Any) -> list[Any]:
    import joblib

    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, dict):
        return [*thing, *thing.values()]
    if is_own_code(type(thing)):
        return [type(thing), getattr(thing, "__dict__", None)]
    try:
        return [joblib.hash(thing)]
    except Exception:  # it cannot be pickled, as an open file
        return [repr(thing)]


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
    # The globals that it names, and what it names in the user's modules among them.
    names, namespaces = _names_in(function.__code__), [function.__globals__]
    for namespace in namespaces:
        for name in sorted(names & namespace.keys()):
            yield name, (value := namespace[name])
            is_own = isinstance(value, ModuleType) and is_own_module(value)
            if is_own and all(vars(value) is not each for each in namespaces):
                namespaces.append(vars(value))


def _names_in(code: CodeType) -> set[str]:
    inner = filter(inspect.iscode, code.co_consts)
    return set(code.co_names).union(*map(_names_in, inner))
