"""The metrics that a config can name, each with its direction."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from inspect import getdoc
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from hydroda.arrays import Floats
from hydroda.errors import unknown
from hydroda.scores import decomposition, deterministic, ensemble, peaks, reliability
from hydroda.scores.ensemble import Averaged
from hydroda.scores.pairs import Pairs

FLOW = "mm"  # per step
_TAKEN = {None: "", "member": ", of each member", "trajectory": ", along each forecast"}
_OF_SPREAD = (
    ensemble.log_score,
    ensemble.density,
    reliability.coverage,
    reliability.missed_events,
    reliability.spread_error,
    reliability.uncertainty_range,
)
_OF_PEAKS = (
    deterministic.error_at_peak,
    deterministic.peak_error,
    peaks.missed_peaks,
    peaks.peak_timing,
)
Best = Literal["higher", "lower"] | float


@dataclass(frozen=True)
class Metric:
    """`best` is a direction or a target. A deterministic metric scores the weighted mean; any
    other has a `formula` for the ensemble, except a skill score, which compares two methods.
    """

    function: Callable[..., Any]
    best: Best
    unit: str = "1"
    formula: Averaged | None = None
    deterministic: bool = False
    taken: str | None = None  # "member" or "trajectory"

    def of_series(self, simulated: Floats, observed: Floats, step_days: float) -> Any:
        timed = "step_days" in (self.function.__kwdefaults__ or ())
        return self.function(simulated, observed, **({"step_days": step_days} if timed else {}))

    @property
    def needs_spread(self) -> bool:
        """Whether it says nothing of a single series."""
        return self.function in _OF_SPREAD

    @property
    def needs_every_issue(self) -> bool:
        """Whether it looks for peaks, which forecasts that skip issue times would step over."""
        return self.function in _OF_PEAKS and self.taken != "trajectory"

    @property
    def title(self) -> str:
        return str(getdoc(self.function)).split(":")[0] + _TAKEN[self.taken]

    @property
    def description(self) -> str:
        text = " ".join(str(getdoc(self.function)).split())
        return text.replace(":", f"{_TAKEN[self.taken]}:", 1)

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


def _of_mean(best: Best, unit: str, *functions: Any) -> dict[str, Metric]:
    return {each.__name__: Metric(each, best, unit, deterministic=True) for each in functions}


def _of_ensemble(
    best: Best, unit: str, function: Any, formula: Averaged | None
) -> dict[str, Metric]:
    return {function.__name__: Metric(function, best, unit, formula)}


_METRICS = {
    **_of_ensemble("lower", FLOW, ensemble.crps, ensemble.CRPS),
    **_of_ensemble("higher", "1", ensemble.crpss, None),
    **_of_ensemble("lower", FLOW, ensemble.fair_crps, ensemble.FAIR_CRPS),
    **_of_ensemble("lower", FLOW, decomposition.crps_reliability, decomposition.RELIABILITY),
    **_of_ensemble("lower", FLOW, decomposition.crps_potential, decomposition.POTENTIAL),
    **_of_ensemble("lower", "1", ensemble.log_score, ensemble.ignorance()),
    **_of_ensemble("higher", "1", ensemble.density, ensemble.scaled_density()),
    **_of_ensemble("lower", "1", reliability.missed_events, reliability.MISSED_EVENTS),
    **_of_ensemble(1.0, "1", reliability.spread_error, reliability.SPREAD_ERROR),
    **_of_ensemble("lower", FLOW, reliability.uncertainty_range, reliability.interval_width(0.9)),
    **_of_mean("higher", "1", deterministic.nse, deterministic.nse_l1, deterministic.agreement),
    **_of_mean("higher", "1", deterministic.kge, deterministic.kge2012, deterministic.pearson),
    **_of_mean("lower", FLOW, deterministic.mae, deterministic.rmse, deterministic.error_at_peak),
    **_of_mean("lower", "percent", deterministic.mare, deterministic.nrmse),
    **_of_mean(0.0, "percent", deterministic.pbias),
    **_of_mean(1.0, "1", deterministic.alpha_nse),
    **_of_mean(0.0, "1", deterministic.beta_nse),
    **_of_mean("lower", "1", deterministic.relative_entropy, peaks.missed_peaks),
    **_of_mean("lower", "percent", deterministic.peak_error, deterministic.volume_error),
    **_of_mean("lower", "day", peaks.peak_timing),
}


def _brier(threshold: Callable[[Pairs], float]) -> Metric:
    return Metric(ensemble.brier, "lower", "1", ensemble.exceeding(threshold))


# Metrics that take a percentage after their name, with the usual one.
_FAMILIES: dict[str, tuple[int, Callable[[float], Metric]]] = {
    "coverage": (90, lambda p: Metric(reliability.coverage, p, "1", reliability.covering(p))),
    "brier": (90, lambda p: _brier(lambda pairs: pairs.climate.quantile(p))),
}


def metric_names() -> list[str]:
    return [*_METRICS, *(f"{family}_{usual}" for family, (usual, _) in _FAMILIES.items())]


def metric(name: str) -> Metric:
    if name in _METRICS:
        return _METRICS[name]
    how, _, plain = name.partition("_")
    if how in _TAKEN:
        base = metric(plain)
        if base.taken or not (base.deterministic or (base.formula and how == "trajectory")):
            raise ValueError(f"{plain} cannot be taken for one {how}.")
        return replace(base, taken=how)
    if depth := re.fullmatch(r"brier_(\d+(?:\.\d+)?)mm", name):
        return _brier(lambda _: float(depth[1]))
    if (match := re.fullmatch(r"([a-z_]+)_(\d+(?:\.\d+)?)", name)) and match[1] in _FAMILIES:
        if not 1 <= float(match[2]) < 100:
            raise ValueError(f"in '{name}', the number is a percentage: 1 or more, below 100.")
        return _FAMILIES[match[1]][1](float(match[2]) / 100)
    raise ValueError(unknown("metric", name, metric_names()))


def _checked(name: str) -> str:
    metric(name.lower())
    return name.lower()


MetricName = Annotated[str, AfterValidator(_checked)]


def deterministic_name(name: str, others: Sequence[str] = ()) -> str:
    """`others` are further names that the caller takes, for the message."""
    usable = [each for each in _METRICS if _METRICS[each].deterministic]
    if name.lower() not in usable:
        raise ValueError(unknown("deterministic metric", name, [*others, *usable]))
    return name.lower()
