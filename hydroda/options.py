"""The base of everything that a config can set."""

import inspect
import re
import reprlib
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from hydroda.errors import Key, OptionError, unknown


class Options(BaseModel):
    """Validated, immutable settings. An unknown key is an error that names the nearest one."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_default=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise OptionError(unknown("key", str(key), cls.model_fields), (key,))
            return {
                key: _as_offered(value, cls.model_fields[key].annotation)
                for key, value in given.items()
            }
        return given


def _as_offered(value: Any, annotation: Any) -> Any:
    """One of a field's words, in any letter case."""
    if get_origin(annotation) is Literal:
        return (
            value.lower()
            if isinstance(value, str) and value.lower() in get_args(annotation)
            else value
        )
    for form in get_args(annotation):
        value = _as_offered(value, form)
    return value


class Method(Options):
    """Options that a registry knows by name."""

    name: str

    def files(self) -> list[Path]:
        """Files that its results depend on, beside the catchment's own."""
        return []


def explain(error: ValidationError) -> tuple[Key, str]:
    """The key of the first thing that is wrong, and a sentence about it."""
    problems = error.errors()
    # A field that takes several forms fails once for each. The form meant is the one that got
    # past the check of its type.
    field = problems[0]["loc"][:-1]
    rivals = [each for each in problems if each["loc"][: len(field)] == field]
    problem = problems[0]
    if problem["loc"] and _is_form(problem["loc"][-1]):
        problem = next((each for each in rivals if not each["type"].endswith("_type")), problem)
    key = tuple(part for part in problem["loc"] if not _is_form(part))
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, ValueError):
        return key + getattr(cause, "key", ()), str(cause)
    if problem["type"] == "missing":
        return key, "this is required."
    found = "nothing" if problem["input"] is None else reprlib.repr(problem["input"])
    expected = _EXPECTED.get(problem["type"]) or problem["msg"].removeprefix("Input ")
    return key, f"{expected[0].lower()}{expected[1:]}; found {found}."


_EXPECTED = {
    "model_type": "should be a set of `key: value` settings",
    "dict_type": "should be a set of `key: value` settings",
    "tuple_type": "should be a list",
    "list_type": "should be a list",
    "path_type": "should be a path",
    "string_type": "should be text",
    "int_parsing": "should be a whole number",
    "float_parsing": "should be a number",
}


def _is_form(part: str | int) -> bool:
    """Whether this part of an error's location is pydantic's name for one form of a field."""
    return bool(re.fullmatch(r"[a-z-]+\[.*\]|(constrained-)?(float|int|str|bool)", str(part)))


def _check_file_name(text: str) -> str:
    if re.search(r'[/\\:*?"<>|\x00-\x1f\x7f-\x9f]', text) or text != text.strip(" ."):
        raise ValueError(
            f'{text!r} becomes a file name, so it cannot hold any of / \\ : * ? " < > |, '
            "or start or end with a dot or a space."
        )
    if not 0 < len(text.encode()) <= 120:
        raise ValueError(f"{text!r} becomes a file name, so it needs 1 to 120 characters.")
    return text


def _check_label(text: str) -> str:
    if "@" in text:
        raise ValueError("a label cannot hold '@', which marks forecasts with archived weather.")
    return text


FileName = Annotated[str, AfterValidator(_check_file_name)]
Label = Annotated[FileName, AfterValidator(_check_label)]


class _Listed:
    """Takes a single value as a list of one, and unless `optional` refuses an empty list."""

    def __init__(self, optional: bool = False) -> None:
        self._optional = optional

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        def as_list(given: Any) -> Any:
            if self._optional and given is None:
                return []
            if isinstance(given, list | tuple) and not given and not self._optional:
                raise ValueError("the list is empty; give at least one.")
            return given if isinstance(given, list | tuple) else [given]

        return core_schema.no_info_before_validator_function(as_list, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        many = handler(schema)
        return {"anyOf": [many["items"], many]}


T = TypeVar("T")
OneOrMany = Annotated[tuple[T, ...], _Listed()]
NoneOrMany = Annotated[tuple[T, ...], _Listed(optional=True)]


def as_written(default: Any) -> Any:
    """A default as a user would write it. It is validated like any other value."""
    return default


def switch(given: Any) -> Any:
    """For settings that are off by default: `true` turns them on with their own defaults."""
    switches: dict[str, Any] = {"true": {}, "yes": {}, "false": None, "no": None}
    return switches.get(str(given).lower(), given)


# The folder of the config that is being read, for options that name files.
CONFIG_FOLDER: ContextVar[Path] = ContextVar("config_folder", default=Path())


def _existing(path: Path) -> Path:
    if not (found := (CONFIG_FOLDER.get() / path.expanduser()).resolve()).is_file():
        raise ValueError(f"{found}: no such file.")
    return found


ConfigPath = Annotated[Path, AfterValidator(_existing)]


def source_files(kind: type) -> list[Path]:
    """The Python files of the package that a class comes from."""
    if not (file := inspect.getsourcefile(kind)):
        return []
    roots = [
        folder for folder in Path(file).parents if folder.name == kind.__module__.split(".")[0]
    ]
    return sorted(roots[0].rglob("*.py")) if roots else [Path(file)]
