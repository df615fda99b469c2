"""Machine code on disk, under a digest of all that it was built from.

Numba's own cache looks at a kernel's file alone, though the parts and constants that it takes from
other files are compiled into it. This extends numba's internals, hence the bound on its version.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.caching import FunctionCache, IndexDataCacheFile

_SOURCES: dict[str, str] = {}
_COMPILER_FLAGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE")
_CONSTANTS = (int, float, complex, str, bytes, Enum, np.generic, np.dtype, type(None))


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def note_source(file: str) -> None:
    """Call as `file` is imported: by the time that a kernel compiles, it may have been edited."""
    with suppress(OSError):  # typed at a prompt
        _SOURCES[file] = hashlib.sha256(Path(file).read_bytes()).hexdigest()


def _source(file: str) -> str | None:
    if file not in _SOURCES:
        note_source(file)
    return _SOURCES.get(file)


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def fingerprint(kernel: Any) -> str:
    """A digest of the compiler, the kernel, and all that it names, however indirectly.

    A function brings its whole file, which covers the operators that the file overloads.
    """
    packages = {"hydroda", kernel.py_func.__module__.partition(".")[0]}
    seen: set[Any] = set()

    def is_ours(module: str) -> bool:
        return module.partition(".")[0] in packages

    def describe(value: Any, names: tuple[str, ...] = ()) -> Any:
        if isinstance(value, _CONSTANTS):
            return value
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.tobytes()
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", None), [describe(each, names) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, ModuleType):
            if not is_ours(value.__name__) or (value, names) in seen:
                return value.__name__
            seen.add((value, names))
            return describe([vars(value).get(name) for name in names], names)
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            return describe([*sorted(value.targetoptions.items()), value.py_func])
        if isinstance(value, numba.core.extending._Intrinsic):
            return describe(value._defn)
        if isinstance(value, type) and is_ours(value.__module__):
            return value.__name__, _source(str(sys.modules[value.__module__].__file__))
        if isinstance(value, FunctionType) and is_ours(value.__module__) and value not in seen:
            seen.add(value)
            codes = list(_nested_code(value.__code__))
            names = tuple(name for code in codes for name in code.co_names)
            taken = [value.__globals__.get(name) for name in names]
            taken += [cell.cell_contents for cell in value.__closure__ or ()]
            # The bytecode too, since Python may have loaded an older one than the file's.
            loaded = [(code.co_code, code.co_consts) for code in codes], value.__defaults__
            return _source(value.__code__.co_filename), names, describe([loaded, taken], names)
        return getattr(value, "__name__", type(value).__name__)

    versions = numba.__version__, llvmlite.__version__, np.__version__
    flags = [getattr(config, name, None) for name in _COMPILER_FLAGS]
    return _digest([versions, flags, describe(kernel)])


class _Files:
    """One kernel's files. Each name tells all that the file depends on, so that a process never
    reads what another wrote for other source, other arguments or another processor.
    """

    def __init__(self, kernel: Any, folder: str, numbas_name: str) -> None:
        self._kernel, self._folder = kernel, Path(folder)
        self._name, _, rest = numbas_name.rpartition("-")
        self._python = rest.partition(".")[2]

    def _current(self) -> str:
        return f"{self._name}-{fingerprint(self._kernel)}"

    def _index(self, key: Any) -> Any:
        name = f"{self._current()}-{_digest(key[:2])}.{self._python}"  # signature and processor
        return IndexDataCacheFile(str(self._folder), name, None)

    def exist(self) -> bool:
        return any(self._folder.glob(f"{self._current()}-*.{self._python}.nbi"))

    def load(self, key: Any) -> Any:
        return self._index(key).load(key)

    def save(self, key: Any, data: Any) -> None:
        self._remove(but=self._current())
        self._index(key).save(key, data)

    def flush(self) -> None:
        self._remove(but=None)

    def _remove(self, but: str | None) -> None:
        for path in self._folder.glob(f"{self._name}-*.{self._python}.*nb[ic]"):
            if not (but and path.name.startswith(but)):
                with suppress(OSError):
                    path.unlink()


class KernelCache(FunctionCache):
    """Lies where numba's would. Raises `RuntimeError` if there is no folder that it may write."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self.files = self._cache_file = _Files(kernel, self.cache_path, self._impl.filename_base)
