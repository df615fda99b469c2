"""The metrics that a config can name, each with its direction."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from inspect import getdoc
from typing import Any, Literal

import numpy as np

from hydroda.arrays import Floats
from hydroda.errors import unknown
from hydroda.scores import deterministic, ensemble
from hydroda.scores.deterministic import Score
from hydroda.scores.ensemble import Averaged

FLOW = "mm"  # per step


@dataclass(frozen=True)
class Metric:
    """`best` is a direction or a target. `formula` scores the ensemble if it is `Averaged`, and
    otherwise its weighted mean. A skill score has none: it compares two methods.
    """

    function: Callable[..., Any]
    best: Literal["higher", "lower"] | float
    unit: str = "1"
    formula: Score | Averaged | None = None

    @property
    def deterministic(self) -> bool:
        return self.formula is self.function

    @property
    def title(self) -> str:
        return str(getdoc(self.function)).split(":")[0].split(",")[0]

    @property
    def description(self) -> str:
        return " ".join(str(getdoc(self.function)).split())

    @property
    def direction(self) -> str:
        return f"{self.best} is better" if isinstance(self.best, str) else f"{self.best:g} is best"

    def loss(self, values: Floats) -> Floats:
        """Something to minimise. NaN ranks last."""
        if isinstance(self.best, str):
            loss = values if self.best == "lower" else -values
        else:
            loss = np.abs(values - self.best)
        return np.where(np.isnan(loss), np.inf, loss)


def _of_mean(score: Score, best: Literal["higher", "lower"] | float, unit: str = "1") -> Metric:
    return Metric(score, best, unit, score)


_METRICS = {
    "crps": Metric(ensemble.crps, "lower", FLOW, ensemble.CRPS),
    "crpss": Metric(ensemble.crpss, "higher"),
    "nse": _of_mean(deterministic.nse, "higher"),
    "kge": _of_mean(deterministic.kge, "higher"),
    "mae": _of_mean(deterministic.mae, "lower", FLOW),
    "rmse": _of_mean(deterministic.rmse, "lower", FLOW),
    "pbias": _of_mean(deterministic.pbias, 0.0, "percent"),
}
# Metrics that take a percentage after their name, with the usual one.
_FAMILIES: dict[str, tuple[int, Callable[[float], Metric]]] = {
    "coverage": (90, lambda p: Metric(ensemble.coverage, p, "1", ensemble.covering(p))),
}


def metric_names() -> list[str]:
    return [*_METRICS, *(f"{family}_{usual}" for family, (usual, _) in _FAMILIES.items())]


def metric(name: str) -> Metric:
    if name in _METRICS:
        return _METRICS[name]
    if (match := re.fullmatch(r"([a-z_]+)_(\d+(?:\.\d+)?)", name)) and match[1] in _FAMILIES:
        if not 1 <= float(match[2]) < 100:
            raise ValueError(f"in '{name}', the number is a percentage: 1 or more, below 100.")
        return _FAMILIES[match[1]][1](float(match[2]) / 100)
    raise ValueError(unknown("metric", name, metric_names()))
