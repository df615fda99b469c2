"""pydantic's errors in a user's words."""

import re
import reprlib

from pydantic import (
    ValidationError,
)

from hydroda.errors import Key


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
