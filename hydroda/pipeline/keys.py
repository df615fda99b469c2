"""Cache keys: a digest of a stage's inputs, its options, and the code that runs it."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import hydroda
from hydroda.options import Method, source_files
from hydroda.store.files import sha256

_NOT_COMPUTING = ("report", "cli", "terminal.py", "examples.py")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:40]


@cache
def code_version() -> str:
    """The source itself, since a version number does not move while someone works on it."""
    root = Path(hydroda.__file__).parent
    files = [
        path
        for path in sorted(root.rglob("*.py"))
        if path.relative_to(root).parts[0] not in _NOT_COMPUTING
    ]
    source = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return digest(source, *(version(name) for name in ("numpy", "numba", "scipy")))


@cache
def _plug_in_files(kind: type) -> list[Path]:
    return [] if kind.__module__.split(".")[0] == "hydroda" else source_files(kind)


def file_digests(method: Method) -> dict[str, str]:
    """Of the files that it reads and, unless it is ours, of its source."""
    return {
        str(path): str(sha256(path)) for path in (*method.files(), *_plug_in_files(type(method)))
    }


def identity(method: Method, without: frozenset[str] = frozenset()) -> Any:
    return method.model_dump(mode="json", exclude=set(without)), list(file_digests(method).values())
