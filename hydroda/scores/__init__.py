"""Scores as pure functions of a forecast and the observations, in that order.

Pairs without an observation (NaN) are left out. A NaN in the forecast of a scored pair makes the
score NaN, and so does a score that is not defined, such as the NSE of a constant flow.

Deterministic scores take `simulated[time]`, or `simulated[time, member]` to score each member.
Ensemble scores take `forecast[time, member]`, and `weights[member]` or `weights[time, member]`.
"""

from hydroda.scores.deterministic import kge, mae, nse, pbias, rmse
from hydroda.scores.ensemble import coverage, crps, crpss

__all__ = ["coverage", "crps", "crpss", "kge", "mae", "nse", "pbias", "rmse"]
