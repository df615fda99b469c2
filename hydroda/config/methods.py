"""Every method that an experiment scores, with what each is made from."""

from dataclasses import dataclass

from hydroda.assimilation.filters.enkf import EnKF
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.assimilation.protocol import Assimilator
from hydroda.calibration.protocol import Calibrator
from hydroda.config.choices import Entry
from hydroda.config.experiment import Experiment
from hydroda.errors import Key, OptionError, unknown
from hydroda.forecasting import auto
from hydroda.models.protocol import ModelOptions
from hydroda.postprocessing.error_model.method import ErrorModel
from hydroda.postprocessing.protocol import Postprocessor

_OTHER_FILES = ("simulation", "sensitivity")  # beside the methods' own, so no label may be these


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

    def add(node: Node) -> None:
        # Without regard to case, which many file systems ignore.
        if node.label.casefold() in {*_OTHER_FILES, *map(str.casefold, methods)}:
            message = f"the label '{node.label}' is taken. Give this entry its own `label`."
            raise OptionError(message, node.key)
        methods[node.label] = node

    for index, entry in enumerate(experiment.assimilator):
        add(_of_entry(entry, experiment, ("assimilator", index)))
    first_hand = [node for label, node in methods.items() if label != "persistence"]

    # Those that combine come last, so that they can name what the others make.
    in_order = sorted(enumerate(experiment.postprocessor), key=lambda pair: bool(pair[1].combines))
    for index, processor in in_order:
        label, key = processor.label or processor.name, ("postprocessor", index)
        for name in processor.combines:
            if name not in methods:
                raise OptionError(unknown("method", name, methods), (*key, "sources"))
        if processor.combines:
            add(Derived(label, processor, tuple(methods[name] for name in processor.combines), key))
        else:
            for source in first_hand:
                add(Derived(f"{source.label}+{label}", processor, (source,), key))
    return methods


def _of_entry(entry: Entry, experiment: Experiment, key: Key) -> Node:
    method = entry.method
    model = entry.model or experiment.model
    calibrator = entry.calibrator or experiment.calibrator
    if isinstance(method, Assimilator):
        size = experiment.ensemble_size
        if method.is_deterministic(model):
            size = max(1, calibrator.pooled_fits)
        return Plain(entry.label, method, method.model_for(model), calibrator, size, key)
    names = [each.name for each in method.models]
    sources = []
    for index, each in enumerate(method.models):
        label = f"{entry.label}.{each.name}{index if names.count(each.name) > 1 else ''}"
        sources.append(Plain(label, EnKF(), each, auto.CALIBRATOR, auto.MEMBERS, key, inner=True))
    sources.append(Plain(f"{entry.label}.open_loop", OpenLoop(), model, calibrator, 1, key))
    return Derived(entry.label, ErrorModel(), tuple(sources), key)


def plain_parts(node: Node) -> list[Plain]:
    if isinstance(node, Plain):
        return [node]
    return [part for each in node.sources for part in plain_parts(each)]


def processors(node: Node) -> list[Postprocessor]:
    if isinstance(node, Plain):
        return []
    return [node.processor, *(each for source in node.sources for each in processors(source))]


def fitted_on(node: Node) -> list[str]:
    """The periods in which its scores are in-sample."""
    if isinstance(node, Plain) and node.method is None:
        return []
    if isinstance(node, Derived) or (node.method and node.method.criterion):
        return ["calibration", "validation"]
    return ["calibration"]
