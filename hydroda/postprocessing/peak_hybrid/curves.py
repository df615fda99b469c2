"""The peak hybrid's curves from simulated to corrected flow, which are bounded and rising."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from hydroda.arrays import Floats, Labelled, Mask

# A curve passes the largest observed peak, or the simulated flow if that is higher, by at most this
# share of that peak. It leaves room for a new record; on held-out years of French, British and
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
        record: The largest observed peak.
    """

    flow: Floats
    median: Floats
    quantiles: Floats
    elm: Floats
    probability: Floats
    record: float

    @classmethod
    def stored(cls, fitted: Mapping[str, Labelled], spread: bool) -> "Curves":
        """With a member for each stored quantile if `spread`, or else the median alone."""
        flow, median = fitted["peak_flow"].values, fitted["peak_quantile"].values[1]
        probability = fitted.get("peak_probability")  # release 0.1.0 did not store it
        curves = cls(
            flow,
            median,
            fitted["peak_members"].values if spread else median[None],
            fitted["peak_elm"].values,
            np.full(len(flow), 0.5) if probability is None else probability.values,
            float(fitted["peak_maxima"].values[1].max()),
        )
        return curves.bounded() if probability is None else curves  # nor did it bound them

    def bounded(self) -> "Curves":
        """Bent to approach the ceiling without reaching it, so that flows and members stay apart.

        Each call bends them further, so it is made once.
        """
        start, room = np.maximum(self.flow, self.record), _HEADROOM * self.record

        def bent(curves: Floats) -> Floats:
            excess = np.maximum(curves - start, 0)
            return np.minimum(curves, start) + room * excess / (room + excess)

        return replace(
            self, median=bent(self.median), quantiles=bent(self.quantiles), elm=bent(self.elm)
        )

    def rising(self, curves: Floats) -> Floats:
        """The nearest rising curves under the ceiling, by isotonic regression: `[..., flow]`."""
        ceiling = np.maximum(self.flow, self.record) + _HEADROOM * self.record
        held = curves.clip(0, ceiling)
        fitted = np.apply_along_axis(lambda each: isotonic_regression(each).x, -1, held)
        return np.minimum(fitted, ceiling)

    def _from_threshold(self, curves: Floats) -> Floats:
        """Flows up to the threshold are kept, so a larger one must not fall below it."""
        return self.rising(curves).clip(min=self.flow[0])

    def of_maxima(self, strength: float) -> Floats:
        """For an event's maximum, `[member, flow]`."""
        return self._shrunk(self.quantiles, strength)

    def of_other_steps(self, strength: float) -> Floats:
        """For an event's other steps, `[member, flow]`. None passes that of the maximum."""
        return np.minimum(self._shrunk(self.elm[None], strength), self.of_maxima(strength))

    def of_any_step(self, strength: float) -> Floats:
        """For a step that may or may not be its event's maximum, `[member, flow]`."""
        median = self._from_threshold(self.median)
        elm = np.minimum(self._from_threshold(self.elm), median)
        weighted = self.probability * median + (1 - self.probability) * elm
        return self._shrunk(self.rising(self.quantiles) * weighted / median, strength)

    def _shrunk(self, curves: Floats, strength: float) -> Floats:
        """The members' mean keeps `strength` of its correction; their relative spread stays."""
        curves = self._from_threshold(curves)
        factor = strength + (1 - strength) * self.flow / curves.mean(axis=0)
        return self._from_threshold(curves * factor)

    def along(self, flows: Floats, curve: Floats) -> Floats:
        """`flows` through one curve. Past its end, the amount added stays what it is there."""
        found = np.interp(flows, self.flow, curve) + np.maximum(flows - self.flow[-1], 0)
        return np.where(flows > self.flow[0], found, flows)

    def corrected(self, flows: Floats, strength: float, is_maximum: Mask | None = None) -> Floats:
        """Correct `flows[..., member]`, whose members take the curves in turn.

        Args:
            flows: In mm per step. Those up to the threshold are kept.
            strength: The share of the correction that is applied, from 0 to 1.
            is_maximum: Which of them are events' maxima. If not given, a flow's correction
                depends on that flow alone.
        """

        def through(curves: Floats) -> Floats:
            found = np.empty(flows.shape)
            for index, curve in enumerate(curves):
                own = np.s_[..., index :: len(curves)]
                found[own] = self.along(flows[own], curve)
            return found

        if not strength and len(self.quantiles) == 1:
            return flows  # exactly, so that rounding does not rank it against its source
        if is_maximum is None:
            return through(self.of_any_step(strength))
        return np.where(
            is_maximum, through(self.of_maxima(strength)), through(self.of_other_steps(strength))
        )
