"""A config as plain data, which knows the line or the `--set` that each key came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from hydroda.errors import ConfigError, DataError, Key
from hydroda.text_files import decode, read_bytes

_MOST_VALUES = 1_000_000  # after aliases are expanded
_DEEPEST = 30
_MOST_BYTES = 8 << 20


@dataclass
class Document:
    """Scalars stay text until the field that takes them says what they are.

    YAML's own guesses would read the id 01022500 as octal, `no` as false and 1e-3 as text.
    """

    data: dict[str, Any]
    path: Path | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: dict[str, str] = field(default_factory=dict)
    context: str = ""

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def error(self, key: Key, message: str) -> ConfigError:
        """An error about a key, which begins with the file and the line, or the `--set`."""
        written: Key = ()
        value: Any = self.data
        for part in key:
            if isinstance(part, int) and not isinstance(value, list | tuple):
                continue  # one value that stands for a list
            if part == "name" and isinstance(value, str):
                continue  # a bare name that stands for its settings
            written += (part,)
            try:
                value = value[part]
            except (LookupError, TypeError):
                value = None
        dotted = ".".join(map(str, written))
        parts = (self.origin(written), self.context, dotted, message)
        return ConfigError(": ".join(filter(None, parts)))

    def origin(self, key: Key) -> str:
        """Where a key was written."""
        names = [part for part in key if isinstance(part, str)]
        for setting, origin in reversed(self.overridden.items()):
            parts = [part for part in setting.split(".") if not part.isdigit()]
            if names[: len(parts)] == parts or (
                key not in self.lines and parts[: len(names)] == names
            ):
                return origin
        while key and key not in self.lines:
            key = key[:-1]
        return f"{self.path}, line {self.lines[key]}" if key else str(self.path or "")


def read_document(config: str | Path | Mapping[str, Any]) -> Document:
    """From a YAML file, or from the same settings as a dict."""
    if isinstance(config, Mapping):
        return Document(dict(config))
    path = Path(config)
    try:
        text = decode(path, read_bytes(path, _MOST_BYTES))
    except DataError as error:
        raise ConfigError(str(error)) from None
    # Text copied from a page may have no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(^[ -]*|[:,])(\u00a0+)", lambda found: found[1] + " " * len(found[2]), text)
    lines: dict[Key, int] = {}
    data = parse_yaml(text, str(path), lines)
    if not isinstance(data, dict):
        raise ConfigError(
            f"{path}: expected `key: value` settings, with at least `catchment`. "
            "`hydroda init DIR` writes an example."
        )
    return Document(data, path, lines)


def parse_yaml(text: str, origin: str, lines: dict[Key, int]) -> Any:
    """Dicts, lists, text and None. The line of each key is put in `lines`."""

    def fail(mark: yaml.Mark, message: str) -> ConfigError:
        return ConfigError(f"{origin}, line {mark.line + 1}: {message}")

    count = 0

    def build(node: yaml.Node, key: Key) -> Any:
        nonlocal count
        count += 1
        if count > _MOST_VALUES or len(key) > _DEEPEST:
            raise fail(node.start_mark, "the config is too large or too deep, or refers to itself.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            lines.update({(*key, i): item.start_mark.line + 1 for i, item in enumerate(node.value)})
            return [build(item, (*key, index)) for index, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise fail(
                    name.start_mark, "a key must be a word. Quote a value that holds braces."
                )
            if name.tag.endswith(":merge"):
                bases = build(value, (*key, "<<"))
                for base in reversed(bases) if isinstance(bases, list) else [bases]:
                    if not isinstance(base, dict):
                        raise fail(name.start_mark, "`<<` merges `key: value` settings only.")
                    merged |= base
            elif name.value in own:
                first = lines[*key, name.value]
                raise fail(name.start_mark, f"'{name.value}' is already set on line {first}.")
            else:
                lines[*key, name.value] = name.start_mark.line + 1
                own[name.value] = build(value, (*key, name.value))
        return merged | own

    try:
        root = yaml.compose(text, yaml.SafeLoader)
        return None if root is None else build(root, ())
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        opened = error.context_mark.line + 1 if error.context_mark else line
        context = f" ({error.context} from line {opened})" if opened != line else ""
        hint = ""
        if "{id}" in text and "'{'" in str(error.problem):
            hint = " Quote a path that holds `{id}`."
        elif "\\t" in str(error.problem):
            hint = " Indent with spaces, not tabs."
        elif "<block" in str(error.problem) or "mapping values" in str(error.problem):
            hint = " Check the indentation: keys of one section must start in the same column."
        message = f"{origin}, line {line}: not valid YAML: {error.problem}{context}.{hint}"
        raise ConfigError(message) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ConfigError(f"{origin}: not valid YAML: {error}") from None
