"""Fitting the peak hybrid, and its jackknife."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit

from hydroda.arrays import Floats, Labelled, Mask
from hydroda.errors import DataError
from hydroda.postprocessing.peak_hybrid.cross_validation import cross_validate
from hydroda.postprocessing.peak_hybrid.curves import Curves
from hydroda.postprocessing.peak_hybrid.extremes import Dependence, Margin, decluster, maxima
from hydroda.postprocessing.peak_hybrid.threshold import FEWEST_EVENTS, stable_threshold
from hydroda.postprocessing.protocol import Record
from hydroda.scores.metrics import metric

if TYPE_CHECKING:
    from hydroda.postprocessing.peak_hybrid.method import PeakHybrid

LEVELS = np.array([0.025, 0.5, 0.975])
METRICS = ("mae", "nrmse", "pbias", "nse", "agreement", "kge")
_DRAWS = 50_000
_CURVE_POINTS = 200
_FEWEST_EVENTS_IN_A_REFIT = 10  # cross-validation and the jackknife leave some out


class Hybrid:
    """The conditional extreme model and the ELM, fitted at the steps where `observed` is known.

    Events are those of `simulated`, which is NaN only outside the periods, so gaps in `observed`
    do not split them. `hidden` are an ELM's weights, if a fit to the whole record has chosen them.
    """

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
        known = ~np.isnan(observed)
        peaks = np.array(
            [maxima(np.where(known, each, np.nan), self.events) for each in (simulated, observed)]
        )
        self.peaks = peaks[:, ~np.isnan(peaks[1])]
        counts = self.peaks.shape[1], (observed > threshold).sum()
        if min(counts) < (FEWEST_EVENTS if hidden is None else _FEWEST_EVENTS_IN_A_REFIT):
            raise DataError(
                f"outside the test period {counts[0]} simulated events with an observation, and "
                f"{counts[1]} observed flows, pass {threshold:.3g} mm, and peak_hybrid needs "
                f"{FEWEST_EVENTS} of each. Give longer periods, or a lower `threshold`."
            )
        if (simulated[known] > threshold).mean() >= 0.5:
            raise DataError(
                f"half of the simulated flows pass {threshold:.3g} mm. Raise `threshold`."
            )
        self.margins = Margin(simulated[known], threshold), Margin(observed[known], threshold)
        given, wanted = self.margins
        self.dependence = Dependence.fit(
            given.to_laplace(self.peaks[0]), wanted.to_laplace(self.peaks[1])
        )
        self._options, self._rng = options, rng
        self.flow = np.geomspace(threshold, self.peaks[0].max(), _CURVE_POINTS)

        self.inside = inside = (self.events >= 0) & known
        self.is_maximum = inside & (simulated == peaks[0][self.events])
        order = simulated[inside].argsort()
        share = isotonic_regression(self.is_maximum[inside][order]).x
        self._probability = np.interp(self.flow, simulated[inside][order], share)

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

    def curves(self, levels: Floats) -> Curves:
        """With a member for each of these probabilities."""
        held = self.flow.clip(*self._taught)
        elm = self._neurons(held, self.hidden) @ self._output * self.flow / held
        found = self._maximum(np.append(0.5, levels))
        record = self.peaks[1].max()
        return Curves(self.flow, found[0], found[1:], elm, self._probability, record).bounded()

    def _maximum(self, levels: Floats) -> Floats:
        """Quantiles of the observed peak, `[level, flow]`."""
        given, wanted = self.margins
        laplace = given.to_laplace(self.flow.clip(min=self.flow[0] * (1 + 1e-9)))
        found = wanted.from_laplace(self.dependence.quantiles(laplace, levels))
        if tolerance := self._options.tolerance:
            x = laplace[0] + np.sort(self._rng.exponential(size=_DRAWS))
            z = self._rng.choice(self.dependence.residuals, _DRAWS)
            y = wanted.from_laplace(self.dependence.alpha * x + x**self.dependence.beta * z)
            near = given.from_laplace(x).searchsorted(self.flow[:, None] + [-tolerance, tolerance])
            for index, (first, last) in enumerate(near):
                if first < last:
                    found[:, index] = np.quantile(y[first:last], levels)
        return found


def fit_hybrid(
    options: "PeakHybrid", simulated: Floats, observed: Floats, record: Record
) -> dict[str, Labelled]:
    """What `PeakHybrid.fit` returns, from two series that are NaN outside the periods to fit on."""
    observed = np.where(np.isnan(simulated), np.nan, observed)
    if np.isnan(observed).all():
        raise DataError("there is no flow outside the test period to fit peaks on.")
    rng = record.streams.generator("fit")
    arrays = dict[str, Labelled]()
    if threshold := options.threshold:
        highest = max(threshold, float(np.nanquantile(simulated, 0.95)))
    else:
        threshold, highest, arrays = stable_threshold(simulated, observed, options.separation)
    hybrid = Hybrid(options, simulated, observed, threshold, rng)
    dependence = hybrid.dependence
    levels = rng.permutation((np.arange(record.members) + 0.5) / record.members)
    curves = hybrid.curves(np.append(LEVELS, levels))
    grid, quantiles = curves.flow, curves.rising(curves.quantiles)
    spread, judged = options.peaks == "distribution", options.maxima == "trajectory"

    def held_out(rest: Floats, steps: Mask) -> Floats:
        refit = Hybrid(options, simulated, rest, threshold, rng, hybrid.hidden)
        own = refit.curves(levels if spread else np.array([0.5]))
        flows = simulated[steps, None].repeat(len(own.quantiles), axis=1)
        is_maximum = hybrid.is_maximum[steps, None] if judged else None
        return own.corrected(flows, 1, is_maximum).mean(axis=1)

    events = np.where(hybrid.inside, hybrid.events, -1)
    supported, nse = cross_validate(held_out, simulated, observed, events)
    strength = round(supported, 2) if options.safeguard else 1.0
    used = replace(curves, quantiles=quantiles[3:] if spread else quantiles[1:2])
    applied = used.of_maxima(strength) if judged else used.of_any_step(strength)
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
            np.minimum(curves.rising(curves.elm), quantiles[1]),
            "corrected flow of an event's other steps",
            "mm",
        ),
        "probability": Labelled(
            ("peak_flow",),
            curves.probability,
            "probability that a step is its event's maximum",
            "1",
        ),
        "strength": Labelled(
            (), np.array(strength), "share of the correction that is applied", "1"
        ),
        "applied": Labelled(
            ("peak_flow",), applied.mean(axis=0), "members' mean forecast of a maximum", "mm"
        ),
        "nse": Labelled(
            ("peak_series",), nse, "cross-validated NSE: the source, then the whole correction", "1"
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
            hybrid.peaks,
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
    """It trains on later events too, so it is an evaluation and never a forecast.

    As published, it knows each event's maximum, and applies the whole correction.
    """
    scores = np.full((len(thresholds), 2, len(METRICS)), np.nan)
    series = []
    for index, threshold in enumerate(thresholds):
        try:
            whole = Hybrid(options, simulated, observed, threshold, rng)
        except DataError:
            continue
        found = np.full((3, len(simulated)), np.nan)
        for event in np.unique(whole.events[whole.inside]):
            own = whole.events == event
            rest = np.where(own, np.nan, observed)
            with suppress(DataError):  # too few flows pass the threshold without this event
                curves = Hybrid(options, simulated, rest, threshold, rng, whole.hidden).curves(
                    LEVELS
                )
                median = replace(curves, quantiles=curves.median[None])
                found[1, own] = median.corrected(
                    simulated[own, None], 1, whole.is_maximum[own, None]
                )[:, 0]
                peak = own & whole.is_maximum
                found[::2, peak] = [
                    curves.along(simulated[peak], each)
                    for each in curves.rising(curves.quantiles[::2])
                ]
        inside = whole.inside & ~np.isnan(found[1])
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
