"""Cache keys: a digest of a stage's inputs, its options, and the code that runs it."""

import hashlib
import inspect
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import hydroda
from hydroda.options import Method

_NOT_COMPUTING = ("report", "cli.py", "terminal.py", "examples.py")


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
def _plug_in_version(kind: type) -> str:
    """The source of the package that a method comes from, unless it is ours."""
    package = kind.__module__.split(".")[0]
    if package == "hydroda" or not (file := inspect.getsourcefile(kind)):
        return ""
    roots = [folder for folder in Path(file).parents if folder.name == package]
    files = sorted(roots[0].rglob("*.py")) if roots else [Path(file)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def identity(method: Method, without: frozenset[str] = frozenset()) -> Any:
    return method.model_dump(mode="json", exclude=set(without)), _plug_in_version(type(method))
