"""Every method that an experiment scores, with what each is made from."""

from dataclasses import dataclass

from hydroda.assimilation.enkf import EnKF
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.assimilation.protocol import Assimilator
from hydroda.calibration.protocol import Calibrator
from hydroda.config.choices import Entry
from hydroda.config.experiment import OTHER_FILES, Experiment
from hydroda.errors import Key, OptionError, unknown
from hydroda.models.protocol import ModelOptions
from hydroda.postprocessing import auto
from hydroda.postprocessing.error_model import ErrorModel
from hydroda.postprocessing.protocol import Postprocessor


@dataclass(frozen=True)
class Plain:
    """A model and its assimilator; with none, persistence. `key` leads to it in the config.

    An `inner` one is part of `auto`, and is not scored itself.
    """

    label: str
    method: Assimilator | None
    model: ModelOptions
    calibrator: Calibrator
    members: int = 1
    key: Key = ()
    inner: bool = False


@dataclass(frozen=True)
class Derived:
    label: str
    processor: Postprocessor
    sources: tuple["Plain | Derived", ...]
    key: Key


Node = Plain | Derived


def list_methods(experiment: Experiment) -> dict[str, Node]:
    methods: dict[str, Node] = {
        label: Plain(label, method, experiment.model, experiment.calibrator)
        for label, method in (("open_loop", OpenLoop()), ("persistence", None))
    }
    for index, entry in enumerate(experiment.assimilator):
        methods[entry.label] = _of_entry(entry, experiment, ("assimilator", index))
    first_hand = [node for label, node in methods.items() if label != "persistence"]

    def add(node: Derived) -> None:
        if node.label.casefold() in {*OTHER_FILES, *map(str.casefold, methods)}:
            raise OptionError(
                f"the label '{node.label}' is taken. Give this its own `label`.", node.key
            )
        methods[node.label] = node

    for index, processor in sorted(
        enumerate(experiment.postprocessor), key=lambda each: bool(each[1].combines)
    ):
        label, key = processor.label or processor.name, ("postprocessor", index)
        for name in processor.combines:
            if name not in methods:
                raise OptionError(unknown("method", name, methods), (*key, "sources"))
        if processor.combines:
            add(Derived(label, processor, tuple(methods[name] for name in processor.combines), key))
        for source in () if processor.combines else first_hand:
            add(Derived(f"{source.label}+{label}", processor, (source,), key))
    return methods


def _of_entry(entry: Entry, experiment: Experiment, key: Key) -> Node:
    method = entry.method
    model = entry.model or experiment.model
    calibrator = entry.calibrator or experiment.calibrator
    if isinstance(method, Assimilator):
        size = (
            max(1, calibrator.pooled_fits)
            if method.is_deterministic(model)
            else experiment.ensemble_size
        )
        return Plain(entry.label, method, method.model_for(model), calibrator, size, key)
    names = [each.name for each in method.models]
    filters = (
        Plain(
            f"{entry.label}.{name}{index if names.count(name) > 1 else ''}",
            EnKF(),
            each,
            auto.CALIBRATOR,
            auto.MEMBERS,
            key,
            True,
        )
        for index, (name, each) in enumerate(zip(names, method.models, strict=True))
    )
    return Derived(
        entry.label,
        ErrorModel(),
        (*filters, Plain(f"{entry.label}.open_loop", OpenLoop(), model, calibrator, 1, key)),
        key,
    )


def plain_parts(node: Node) -> list[Plain]:
    return (
        [node]
        if isinstance(node, Plain)
        else [part for each in node.sources for part in plain_parts(each)]
    )


def fitted_on(node: Node) -> list[str]:
    """The periods in which its scores are in-sample."""
    if isinstance(node, Plain) and node.method is None:
        return []
    return ["calibration"] + ["validation"] * (
        isinstance(node, Derived) or bool(node.method and node.method.criterion)
    )
