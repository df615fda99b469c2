"""The peak hybrid's curves from simulated to corrected flow, which are bounded and rising."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from hydroda.arrays import Floats, Labelled, Mask

# A curve passes the largest observed peak, or the simulated flow if that is higher, by at most this
# share of that peak. It leaves room for a new record; on in_range-out years of French, British and
# American rivers, more room only lost NSE.
_HEADROOM = 0.25


@dataclass(frozen=True)
class Curves:
    """What was fitted, in mm per step, at each of the simulated flows `flow`.

    Attributes:
        flow: From the threshold to the largest simulated peak.
        median: The median of an event's observed maximum.
        quantiles: That maximum for each member, `[member, flow]`.
        elm: The observed flow at an event's other steps.
        probability: That a step with this flow is its event's maximum.
        largest_observed: The largest observed peak.
    """

    flow: Floats
    median: Floats
    quantiles: Floats
    elm: Floats
    probability: Floats
    largest_observed: float

    @property
    def threshold(self) -> float:
        """Flows up to this are left as they are."""
        return self.flow[0]

    @classmethod
    def from_fitted(cls, fitted: Mapping[str, Labelled], spread: bool) -> "Curves":
        """Read the curves of a fit.

        Args:
            fitted: What `PeakHybrid.fit` returned, perhaps in an earlier release.
            spread: Whether to have a member for each stored quantile, and not the median alone.

        Returns:
            The curves, bounded.
        """
        flow, (_, median, _) = fitted["peak_flow"].values, fitted["peak_quantile"].values
        _, observed_peaks = fitted["peak_maxima"].values
        probability = fitted.get("peak_probability")  # release 0.1.0 did not store it
        curves = cls(
            flow,
            median,
            fitted["peak_members"].values if spread else median[None],
            fitted["peak_elm"].values,
            np.full(len(flow), 0.5) if probability is None else probability.values,
            float(observed_peaks.max()),
        )
        return curves.bounded() if probability is None else curves  # nor did it bound them

    def bounded(self) -> "Curves":
        """Bent to approach the ceiling without reaching it, so that flows and members stay apart.

        Each call bends them further, so it is made once.
        """
        start = np.maximum(self.flow, self.largest_observed)
        room = _HEADROOM * self.largest_observed

        def saturated(curves: Floats) -> Floats:
            excess = np.maximum(curves - start, 0)
            return np.minimum(curves, start) + room * excess / (room + excess)

        median, quantiles, elm = map(saturated, (self.median, self.quantiles, self.elm))
        return replace(self, median=median, quantiles=quantiles, elm=elm)

    def monotone(self, curves: Floats) -> Floats:
        """The nearest rising curves under the ceiling, by isotonic regression: `[..., flow]`."""
        ceiling = np.maximum(self.flow, self.largest_observed) + _HEADROOM * self.largest_observed
        in_range = curves.clip(0, ceiling)
        fitted = np.apply_along_axis(lambda each: isotonic_regression(each).x, -1, in_range)
        return np.minimum(fitted, ceiling)

    def _monotone_from_threshold(self, curves: Floats) -> Floats:
        """Flows up to the threshold are kept, so a larger one must not fall below it."""
        return self.monotone(curves).clip(min=self.threshold)

    def of_maxima(self, strength: float) -> Floats:
        """For an event's maximum, `[member, flow]`."""
        return self._shrunk(self.quantiles, strength)

    def of_other_steps(self, strength: float) -> Floats:
        """For an event's other steps, `[member, flow]`. None passes that of the maximum."""
        return np.minimum(self._shrunk(self.elm[None], strength), self.of_maxima(strength))

    def of_any_step(self, strength: float) -> Floats:
        """For a step that may or may not be its event's maximum, `[member, flow]`."""
        median = self._monotone_from_threshold(self.median)
        elm = np.minimum(self._monotone_from_threshold(self.elm), median)
        weighted = self.probability * median + (1 - self.probability) * elm
        return self._shrunk(self.monotone(self.quantiles) * weighted / median, strength)

    def _shrunk(self, curves: Floats, strength: float) -> Floats:
        """The members' mean keeps `strength` of its correction; their relative spread stays."""
        curves = self._monotone_from_threshold(curves)
        factor = strength + (1 - strength) * self.flow / curves.mean(axis=0)
        return self._monotone_from_threshold(curves * factor)

    def interpolate(self, flows: Floats, curve: Floats) -> Floats:
        """`flows` through one curve. Past its end, the amount added stays what it is there."""
        corrected = np.interp(flows, self.flow, curve) + np.maximum(flows - self.flow[-1], 0)
        return np.where(flows > self.threshold, corrected, flows)

    def corrected(self, flows: Floats, strength: float, is_maximum: Mask | None = None) -> Floats:
        """Correct `flows[..., member]`, whose members take the curves in turn.

        Args:
            flows: In mm per step. Those up to the threshold are kept.
            strength: The share of the correction that is applied, from 0 to 1.
            is_maximum: Which of them are events' maxima. If not given, a flow's correction
                depends on that flow alone.

        Returns:
            The corrected flows, in the shape of `flows`.
        """

        def apply(curves: Floats) -> Floats:
            corrected = np.empty(flows.shape)
            for index, curve in enumerate(curves):
                members = np.s_[..., index :: len(curves)]
                corrected[members] = self.interpolate(flows[members], curve)
            return corrected

        if not strength and len(self.quantiles) == 1:
            return flows  # exactly, so that rounding does not rank it against its source
        if is_maximum is None:
            return apply(self.of_any_step(strength))
        return np.where(
            is_maximum, apply(self.of_maxima(strength)), apply(self.of_other_steps(strength))
        )
