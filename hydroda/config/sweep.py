"""The keys of a sweep's YAML file, and the cells that they make."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from pydantic import Field, ValidationError

from hydroda.config.document import Document, read_document
from hydroda.config.factors import Factor, read_factor
from hydroda.config.load import Config, load_config
from hydroda.config.overrides import override
from hydroda.errors import ConfigError, OptionError, unknown
from hydroda.options import FileName, Options
from hydroda.scores.metrics import MetricName
from hydroda.validation import explain

MOST_CELLS = 10_000


class Analysis(Options):
    """What the sweep's report analyses, unless it is told otherwise."""

    metric: MetricName | None = Field(
        default=None, description="One of `metrics`. Default: the skill against persistence."
    )
    lead: int | None = Field(default=None, ge=0, description="Default: 1.")


class SweepOptions(Options):
    """A factorial sweep: an experiment, run with every combination of some settings."""

    name: FileName = Field(
        default="sweep", description="Names the folder. Default: the file's stem."
    )
    base: str | dict[str, Any] = Field(description="The experiment: a path, or its config inline.")
    factors: dict[str, list[Any] | dict[str, Any]] = Field(
        min_length=1,
        description="For each dotted key, a list of levels, or `label: level` pairs.",
    )
    replicates: int = Field(
        default=1, ge=1, description="Runs of each cell, with successive seeds."
    )
    exclude: list[dict[str, Any]] = Field(
        default=[], description="Combinations to leave out, each as `factor: level or levels`."
    )
    analysis: Analysis = Field(default_factory=Analysis, description="What the report analyses.")


@dataclass(frozen=True)
class Cell:
    """One combination of the factors' levels, with one seed. `name` is its folder."""

    name: str
    levels: dict[str, str]
    replicate: int
    config: Config


@dataclass(frozen=True)
class Design:
    """A factorial design.

    Attributes:
        name: Names the folder.
        cells: Each with its own whole config.
        written: The factors and the analysis, as the manifest keeps them.
        inputs: The SHA-256 of the sweep's file, by path.
    """

    name: str
    cells: list[Cell]
    written: dict[str, Any]
    inputs: dict[str, str]


def load_design(document: Document) -> Design:
    """Validate a document as a sweep, and each of its cells as an experiment."""
    if "catchment" in document.data and "factors" not in document.data:
        raise document.error((), "this is an experiment, with no `factors`. Use `hydroda run`.")
    named = {"name": document.path.stem} if document.path else {}
    try:
        options = SweepOptions.model_validate(named | document.data)
        factors = [read_factor(key, levels, document) for key, levels in options.factors.items()]
        combinations = _combinations(options, factors)
    except ValidationError as error:
        raise document.error(*explain(error)) from None
    except OptionError as error:
        raise document.error(error.key, str(error)) from None

    base, cells = _base(options, document), []
    drawn: int | None = None
    for levels in combinations:
        config = _configure(base, factors, levels, document)
        seed = config.experiment.seed
        if config.document.data.get("seed", 0) in (None, "random"):
            seed = drawn = seed if drawn is None else drawn  # one draw serves the whole sweep
        for replicate in range(options.replicates):
            name = _folder_name(levels, replicate, options.replicates)
            experiment = config.experiment.model_copy(
                update={"name": name, "seed": seed + replicate}
            )
            cells.append(Cell(name, levels, replicate, replace(config, experiment=experiment)))
    _check_catchments(cells, document)
    _check_analysis(options.analysis, cells, document)
    written = {
        "name": options.name,
        "factors": {factor.name: list(factor.levels) for factor in factors},
        "replicates": options.replicates,
        "exclude": options.exclude,
        "analysis": options.analysis.model_dump(),
    }
    path = document.path
    inputs = {str(path.resolve()): hashlib.sha256(path.read_bytes()).hexdigest()} if path else {}
    return Design(options.name, cells, json.loads(json.dumps(written, default=str)), inputs)


def _combinations(options: SweepOptions, factors: list[Factor]) -> list[dict[str, str]]:
    if (count := prod(len(factor.levels) for factor in factors) * options.replicates) > MOST_CELLS:
        sizes = " × ".join(str(len(factor.levels)) for factor in factors)
        message = f"{sizes} levels × {options.replicates} replicates make {count:,} cells"
        raise OptionError(
            f"{message}, and the limit is {MOST_CELLS:,}. Split the sweep.", ("factors",)
        )
    by_name = {factor.name: factor for factor in factors}
    if len({name.replace(".", "_") for name in by_name}) < len(by_name):
        raise OptionError("two factors differ only by a dot; rename one.", ("factors",))
    rules = []
    for index, rule in enumerate(options.exclude):
        try:
            if not rule:
                raise OptionError("name at least one factor.")
            for name in rule:
                if name not in by_name:
                    raise OptionError(unknown("factor", name, by_name))
            rules.append({name: by_name[name].labels_of(levels) for name, levels in rule.items()})
        except OptionError as error:
            raise OptionError(str(error), ("exclude", index)) from None
    every = (
        dict(zip(by_name, labels, strict=True)) for labels in product(*(f.levels for f in factors))
    )
    kept = [
        levels
        for levels in every
        if not any(all(levels[name] in labels for name, labels in rule.items()) for rule in rules)
    ]
    if not kept:
        raise OptionError("this leaves no cell to run.", ("exclude",))
    return kept


def _base(options: SweepOptions, document: Document) -> Document:
    if isinstance(options.base, str):
        try:
            return read_document(document.folder / options.base)
        except ConfigError as error:
            raise document.error(("base",), str(error)) from None
    lines = {key[1:]: line for key, line in document.lines.items() if key[0] == "base" and key[1:]}
    return Document(options.base, document.path, lines)


def _configure(
    base: Document, factors: list[Factor], levels: Mapping[str, str], sweep: Document
) -> Config:
    settings = [
        (key, value, sweep.origin(("factors", factor.name)))
        for factor in factors
        for key, value in factor.levels[levels[factor.name]].items()
    ]
    document = replace(base, context=f"in the cell {cell_name(levels)}")
    # A whole section first, so that it does not undo a key inside it.
    for key, value, origin in sorted(settings, key=lambda each: each[0].count(".")):
        document = override(document, {key: value}, origin)
    return load_config(replace(document, data=document.data | {"name": "cell"}))


def cell_name(levels: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={label}" for name, label in levels.items())


def _folder_name(levels: Mapping[str, str], replicate: int, replicates: int) -> str:
    """Readable, safe, and the same whatever other levels the sweep has."""
    words = re.sub(r"[^A-Za-z0-9.]+", "-", "_".join(levels.values())).strip("-.")[:60]
    digest = hashlib.sha256(json.dumps(levels, sort_keys=True).encode()).hexdigest()[:8]
    parts = words, f"r{replicate}" if replicates > 1 else "", digest
    return "-".join(filter(None, parts))


def _check_catchments(cells: list[Cell], document: Document) -> None:
    """The factor `catchment` becomes the catchment dimension, so no id may be in two levels."""
    seen: dict[str | None, str] = {}
    for cell in cells:
        for source in cell.config.experiment.catchment if "catchment" in cell.levels else ():
            if seen.setdefault(source.id, cell.levels["catchment"]) != cell.levels["catchment"]:
                message = f"two levels hold the catchment '{source.id}'. Give each its own `id`."
                raise document.error(("factors", "catchment"), message)


def _check_analysis(analysis: Analysis, cells: list[Cell], document: Document) -> None:
    for cell in cells:
        experiment = cell.config.experiment
        if analysis.metric and analysis.metric not in experiment.metrics:
            raise document.error(("analysis", "metric"), f"add {analysis.metric} to `metrics`.")
        if (analysis.lead or 0) > experiment.forecast.horizon:
            message = f"the horizon is {experiment.forecast.horizon} in {cell_name(cell.levels)}."
            raise document.error(("analysis", "lead"), message)
