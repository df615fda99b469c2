"""Changing a config by dotted keys, as `--set` does."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from hydroda.config.document import Document, parse_yaml
from hydroda.config.experiment import Experiment
from hydroda.errors import ConfigError


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` texts, each value read as YAML."""
    parsed = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise ConfigError(f"--set {setting}: write KEY=VALUE, as in --set ensemble_size=50.")
        parsed[key.strip()] = parse_yaml(value, f"--set {key}", {})
    return parsed


def override(document: Document, settings: Mapping[str, Any], origin: str = "") -> Document:
    """A key that passes through a list applies to every entry, unless it gives an index."""
    data = document.data
    origins = {key: origin or f"--set {key}" for key in settings}
    for key, value in settings.items():
        parts = key.split(".")
        if parts[0] not in data and parts[0] in Experiment.model_fields:
            default = Experiment.model_fields[parts[0]].default
            if isinstance(default, str):
                data = data | {parts[0]: default}
        try:
            data = _with(data, parts, value)
        except IndexError:
            raise ConfigError(
                f"{origins[key]}: the list has no such entry; the first is 0."
            ) from None
    return replace(document, data=data, overridden=document.overridden | origins)


def _with(node: Any, parts: list[str], value: Any) -> Any:
    if not parts:
        return value
    head, *rest = parts
    if head.isdecimal():
        entries = list(node) if isinstance(node, list | tuple) else [node]
        entries[int(head)] = _with(entries[int(head)], rest, value)
        return entries
    if isinstance(node, list | tuple):
        return [_with(entry, parts, value) for entry in node]
    settings = dict(node) if isinstance(node, Mapping) else {} if node is None else {"name": node}
    return settings | {head: _with(settings.get(head), rest, value)}
