"""Fitting the peak hybrid, and its jackknife."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from hydroda.arrays import Floats, Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.extremes import Dependence, Margin, decluster, maxima
from hydroda.postprocessing.peak_threshold import FEWEST_EVENTS, stable_threshold
from hydroda.postprocessing.protocol import Record
from hydroda.scores.metrics import metric

if TYPE_CHECKING:
    from hydroda.postprocessing.peak_hybrid import PeakHybrid

LEVELS = np.array([0.025, 0.5, 0.975])
METRICS = ("mae", "nrmse", "pbias", "nse", "agreement", "kge")
_DRAWS = 50_000


class Hybrid:
    """From two series that are NaN at the same steps. `hidden` are an ELM's, if already chosen."""

    def __init__(
        self,
        options: "PeakHybrid",
        simulated: Floats,
        observed: Floats,
        threshold: float,
        rng: np.random.Generator,
        hidden: Floats | None = None,
    ) -> None:
        self.events = decluster(simulated > threshold, options.separation)
        known = ~np.isnan(simulated)
        self.peaks = [maxima(each, self.events) for each in (simulated, observed)]
        own = maxima(observed, decluster(observed > threshold, options.separation))
        fewest = FEWEST_EVENTS if hidden is None else FEWEST_EVENTS - 5  # the jackknife takes some
        if min(len(self.peaks[0]), len(own)) < fewest:
            raise DataError(
                f"outside the test period {len(self.peaks[0])} simulated and {len(own)} observed "
                f"events pass {threshold:.3g} mm, and peak_hybrid needs {FEWEST_EVENTS} of each. "
                "Give longer periods, or a lower `threshold`."
            )
        if (simulated[known] > threshold).mean() >= 0.5:
            raise DataError(
                f"half of the simulated flows pass {threshold:.3g} mm. Raise `threshold`."
            )
        self.margins = (
            Margin(simulated[known], threshold, self.peaks[0]),
            Margin(observed[known], threshold, own),
        )
        given, wanted = self.margins
        self.dependence = Dependence.fit(
            given.to_laplace(self.peaks[0]), wanted.to_laplace(self.peaks[1])
        )
        self._options, self._rng, self.range = options, rng, (threshold, self.peaks[0].max())

        inside = self.events >= 0
        self.is_maximum = inside & (simulated == self.peaks[0][self.events])
        others = inside & ~self.is_maximum
        taught = others if others.sum() >= 2 * FEWEST_EVENTS else inside
        x, y = simulated[taught], observed[taught]
        self._taught = x.min(), x.max()
        sizes = range(1 if options.search else options.neurons, options.neurons + 1)
        choices = [rng.uniform(-1, 1, (2, size)) for size in sizes] if hidden is None else [hidden]
        cut = 1e-7 if options.search else 1e-4
        fits = [(each, np.linalg.lstsq(self._neurons(x, each), y, cut)[0]) for each in choices]
        self.hidden, self._output = min(
            fits, key=lambda fit: np.square(self._neurons(x, fit[0]) @ fit[1] - y).sum()
        )

    def _neurons(self, flows: Floats, hidden: Floats) -> Floats:
        low, high = self._taught
        return expit(
            (2 * (flows[:, None] - low) / (high - low + 1e-12) - 1) * hidden[0] + hidden[1]
        )

    def other_steps(self, flows: Floats) -> Floats:
        held = flows.clip(*self._taught)
        return np.maximum(self._neurons(held, self.hidden) @ self._output, 0) * flows / held

    def maximum(self, flows: Floats, levels: Floats) -> Floats:
        """Quantiles of the observed peak, `[level, flow]`."""
        given, wanted = self.margins
        held = flows.clip(self.range[0] * (1 + 1e-9), self.range[1])
        found = wanted.from_laplace(self.dependence.quantiles(given.to_laplace(held), levels))
        if self._options.tolerance:
            lowest = given.to_laplace(np.array(self.range[0] * (1 + 1e-9)))
            x = lowest + self._rng.exponential(size=_DRAWS)
            z = self._rng.choice(self.dependence.residuals, _DRAWS)
            y = self.dependence.alpha * x + x**self.dependence.beta * z
            drawn = given.from_laplace(x)
            for index, flow in enumerate(held):
                if (near := np.abs(drawn - flow) <= self._options.tolerance).any():
                    found[:, index] = np.quantile(wanted.from_laplace(y[near]), levels)
        # A heavy tail, fitted to a few floods, must not give the unheard-of.
        ceiling = 3 * max(self.peaks[1].max(), self.range[1])
        return np.minimum(found, ceiling) * np.maximum(flows / held, 1)


def fit_hybrid(
    options: "PeakHybrid", simulated: Floats, observed: Floats, record: Record
) -> dict[str, Labelled]:
    unknown = np.isnan(simulated + observed)
    if unknown.all():
        raise DataError("there is no flow outside the test period to fit peaks on.")
    simulated, observed = (np.where(unknown, np.nan, each) for each in (simulated, observed))
    rng = record.streams.generator("fit")
    arrays = dict[str, Labelled]()
    if threshold := options.threshold:
        highest = max(threshold, float(np.nanquantile(simulated, 0.95)))
    else:
        threshold, highest, arrays = stable_threshold(simulated, observed, options.separation)
    hybrid = Hybrid(options, simulated, observed, threshold, rng)
    grid = np.geomspace(*hybrid.range, 200)
    dependence = hybrid.dependence
    levels = rng.permutation((np.arange(record.members) + 0.5) / record.members)
    quantiles = hybrid.maximum(grid, np.append(LEVELS, levels))
    arrays |= {
        "flow": Labelled(("peak_flow",), grid, "simulated flow, from the threshold up", "mm"),
        "level": Labelled(("peak_level",), LEVELS, "probability", "1"),
        "quantile": Labelled(
            ("peak_level", "peak_flow"),
            quantiles[:3],
            "quantile of an event's observed maximum",
            "mm",
        ),
        "members": Labelled(
            ("peak_member", "peak_flow"), quantiles[3:], "a quantile for each member", "mm"
        ),
        "elm": Labelled(
            ("peak_flow",),
            hybrid.other_steps(grid),
            "corrected flow of an event's other steps",
            "mm",
        ),
        "gpd": Labelled(
            ("peak_margin", "peak_gpd_term"),
            np.array([(each.scale, each.shape) for each in hybrid.margins]),
            "GPD's scale and shape: simulated, then observed",
        ),
        "alpha": Labelled((), np.array(dependence.alpha), "dependence α", "1"),
        "beta": Labelled((), np.array(dependence.beta), "dependence β", "1"),
        "maxima": Labelled(
            ("peak_margin", "peak_event"),
            np.array(hybrid.peaks),
            "events' maxima: simulated, then observed",
            "mm",
        ),
        "residual": Labelled(("peak_event",), dependence.residuals, "residual Z", "1"),
    }
    if options.jackknife:
        arrays |= _jackknife(
            options, simulated, observed, np.unique(np.linspace(threshold, highest, 6)), rng
        )
    return {f"peak_{name}": part for name, part in arrays.items()}


def _jackknife(
    options: "PeakHybrid",
    simulated: Floats,
    observed: Floats,
    thresholds: Floats,
    rng: np.random.Generator,
) -> dict[str, Labelled]:
    """It trains on later events too, so it is an evaluation and never a forecast."""
    scores = np.full((len(thresholds), 2, len(METRICS)), np.nan)
    series = []
    for index, threshold in enumerate(thresholds):
        try:
            whole = Hybrid(options, simulated, observed, threshold, rng)
        except DataError:
            continue
        found = np.full((3, len(simulated)), np.nan)
        for event in range(len(whole.peaks[0])):
            own = whole.events == event
            rest = Hybrid(
                options,
                np.where(own, np.nan, simulated),
                np.where(own, np.nan, observed),
                threshold,
                rng,
                whole.hidden,
            )
            found[1, own] = rest.other_steps(simulated[own])
            peak = own & whole.is_maximum
            found[:, peak] = rest.maximum(simulated[peak], LEVELS)
        inside = whole.events >= 0
        scores[index] = [
            [metric(name).of_series(each[inside], observed[inside], 1) for name in METRICS]
            for each in (simulated, found[1])
        ]
        series.append(
            np.array([whole.events, observed, simulated, found[1], found[0], found[2]])[:, inside]
        )
    columns = np.array(["event", "observed", "simulated", "hybrid", "low", "high"])
    return {
        "threshold": Labelled(("peak_threshold",), thresholds, "threshold of the jackknife", "mm"),
        "metric": Labelled(("peak_metric",), np.array(METRICS), "metric"),
        "score": Labelled(
            ("peak_threshold", "peak_series", "peak_metric"),
            scores,
            "jackknife score above the threshold: the source, then the hybrid",
        ),
        "column": Labelled(("peak_column",), columns, "column of the jackknife's table"),
        "jackknife": Labelled(
            ("peak_column", "peak_step"),
            series[0],
            "steps above the chosen threshold, with 95 % intervals on the maxima",
        ),
    }
