"""A statistical model of a forecast's errors: their centre, their size and their shape, by lead."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints, Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.error_model.predictors import BoxCox, History, Predictors
from hydroda.postprocessing.error_model.regression import Regression
from hydroda.postprocessing.protocol import (
    Correction,
    Forecasts,
    Postprocessor,
    Record,
    TrainingHindcasts,
    equal_weights,
)

_FEWEST_PAIRS, _MOST_ISSUES, _ROUNDS = 60, 6000, 6
_GAP_DAYS = 10  # leads fitted beyond the horizon, which serve when the latest flow is old
Row = dict[str, Floats]


class ErrorModel(Postprocessor):
    """Corrects the source's mean by its latest errors, and dresses it with past errors of the size
    that the situation suggests. Lead 0 is the observation, where there is one.
    """

    name: str = "error_model"
    power: float = Field(
        default=0.25, ge=0.05, le=1, description="Box-Cox λ: 1 leaves flows as they are."
    )

    @property
    def optional_weather(self) -> tuple[str, ...]:
        return ("precipitation",)

    def fit(self, record: Record, hindcasts: TrainingHindcasts) -> Mapping[str, Labelled]:
        known = hindcasts.known(record)
        if np.isnan(known).all() or not np.nanmean(known) > 0:
            raise DataError("there is no flow outside the test period to learn errors from.")
        usual = np.array(
            [np.nanmean(known), np.nanmax(known), record.rain[hindcasts.steps].mean() or 1]
        )
        space = BoxCox(self.power, usual[0])
        history = History(record, space, usual[2])
        leads = _leads_to_fit(record, hindcasts)

        steps, parts = [], []
        for forecasts in hindcasts.run(int(leads[-1]), hindcasts.spacing(_MOST_ISSUES)):
            steps.append(forecasts.steps)
            parts.append(history.predictors(forecasts).at(slice(None), leads))
        found = Predictors(*map(np.concatenate, zip(*parts, strict=True)))
        valid = np.concatenate(steps)[:, None] + leads
        truth = space(np.append(known, np.nan)[valid.clip(max=len(known))])

        # A row for each lead, and a last one that uses no observation.
        rows, errors = [], np.full((len(valid), len(leads) + 1), np.nan)
        for row, column in enumerate([*range(len(leads)), -1]):
            blind = column < 0
            pairs = ~np.isnan(truth[:, column]) & (
                blind | (found.reach[:, column] == leads[column])
            )
            if pairs.sum() < _FEWEST_PAIRS:
                raise DataError(
                    f"at lead {leads[column]} there are {pairs.sum()} observed flows outside the "
                    f"test period to learn errors from, and {_FEWEST_PAIRS} are needed. Give "
                    "longer periods, or use a filter such as `enkf`."
                )
            own = found.at(pairs, column)
            fitted, errors[pairs, row] = _fit_row(own, truth[pairs, column], space, history, blind)
            rows.append(fitted)
        return _arrays(rows, errors, leads, usual, record)

    def correction(self, record: Record, fitted: Mapping[str, Labelled]) -> Correction:
        own = {
            name.removeprefix("error_"): part.values
            for name, part in fitted.items()
            if name.startswith("error_")
        }
        (mean, highest, rain), leads = own.pop("usual"), own.pop("leads")
        space = BoxCox(self.power, mean)
        history = History(record, space, rain)

        def correct(forecasts: Forecasts) -> tuple[Floats, Floats]:
            found = history.predictors(forecasts)
            place = np.interp(found.reach, leads, np.arange(len(leads)))
            below = place.astype(int)
            values = _members(found, own, below)
            if (share := (place - below)[..., None]).any():
                above = _members(found, own, np.minimum(below + 1, len(leads) - 1))
                values += share * (above - values)
            flows = np.minimum(
                space.back(values), np.maximum(highest, 3 * found.highest)[..., None]
            )
            now = found.reach[:, 0] == 0
            flows[now, 0] = record.observed[forecasts.steps[now], None]
            return equal_weights(flows)

        return correct

    def source_weights(self, fitted: Mapping[str, Labelled], leads: Sequence[int]) -> Floats:
        """The regression's weights of each source with its open loop. They may be negative."""
        fitted_leads, weights = fitted["error_leads"].values, fitted["error_share"].values
        return np.array([np.interp(leads, fitted_leads, each) for each in weights.T])

    def gives_quantiles(self, source_gives_quantiles: bool, source_has_spread: bool) -> bool:
        """Always: the members are the quantiles of the errors' distribution."""
        return True


def _leads_to_fit(record: Record, hindcasts: TrainingHindcasts) -> Ints:
    """Each of the first twelve, then ever fewer."""
    wanted = hindcasts.horizon + round(_GAP_DAYS / record.step_days)
    longest = max(hindcasts.horizon, min(wanted, int(hindcasts.steps.sum()) // 10))
    dense = min(longest, 12)
    sparse = np.geomspace(dense, longest, 2 + int(4 * np.log(longest / dense))).round()
    return np.unique([*range(1, dense), *sparse]).astype(int)


def _fit_row(
    found: Predictors, truth: Floats, space: BoxCox, history: History, blind: bool
) -> tuple[Row, Floats]:
    """Nearly the least absolute error in flow, by reweighted least squares; and a log-linear
    model of the error's size. `blind` leaves out all that rests on an observation.
    """
    row: Row = {"typical": np.append(found.sizes.mean(axis=0), found.stir.mean()) + 1e-9}
    location, scale = _designs(found, row["typical"])
    if blind:
        terms = found.location.shape[1]
        for end in (terms, 2 * terms):
            location[:, end - history.remembered : end] = 0
        scale[:, -history.remembered_sizes :] = 0
    target = truth - found.base
    worth = space.slope(found.base)
    centre, size = Regression(location), Regression(scale)
    left = target
    logs = np.full(len(target), np.log(np.abs(target).mean() + 1e-9))
    for round_ in range(_ROUNDS + 3):
        spread = np.exp(logs)
        weights = worth**0.8 / np.hypot(left, 0.5 * spread)
        if round_ < _ROUNDS:
            left = target - centre.fit(target, weights)
        elif round_ == _ROUNDS:  # from here on, errors are those of pairs that were left out
            left = target - centre.validate(target, weights, worth)
        working = logs + (np.abs(left) / spread - 1).clip(max=5)
        logs = size.fit(working, np.sqrt(worth)).clip(min=-20)
    logs = logs.clip(max=np.quantile(logs, 0.99))
    row |= centre.arrays("centre") | size.arrays("size")
    row["size_range"] = np.array([logs.min(), logs.max()])
    moved = len(found.location.T) + 1
    row["slopes"] = row["centre"][1:moved] + location[:, -1].mean() * row["centre"][moved:-1]
    return row, left / np.exp(logs)


def _arrays(
    rows: list[Row], errors: Floats, leads: Ints, usual: Floats, record: Record
) -> dict[str, Labelled]:
    shares = _shares(np.array([row.pop("slopes") for row in rows]), record.models)
    arrays = {
        name: Labelled(
            ("error_row", f"error_{name}_term"),
            np.array([row[name] for row in rows]),
            name.replace("_", " "),
        )
        for name in rows[0]
    }
    arrays["offsets"] = Labelled(
        ("error_row", "error_member"), _dressing(errors, record), "members' standardised errors"
    )
    arrays["share"] = Labelled(
        ("error_row", "source"), shares, "weight of the source with its open loop", "1"
    )
    arrays["leads"] = Labelled(
        ("error_row",),
        np.append(leads, 2 * leads[-1]),
        "steps from the latest observation; the last row uses none",
    )
    arrays["usual"] = Labelled(
        ("error_usual_term",), usual, "mean flow, highest flow and mean precipitation"
    )
    return {f"error_{name}": part for name, part in arrays.items()}


def _shares(slopes: Floats, models: Sequence[int]) -> Floats:
    """How far the forecast moves with each source and its model's open loop, summing to one."""
    count, own = len(models), np.array(models)
    direct = slopes[:, :count] + slopes[:, count + own] / np.bincount(own)[own]
    return direct + (1 - direct.sum(axis=1, keepdims=True)) / count


def _designs(found: Predictors, typical: Floats) -> tuple[Floats, Floats]:
    """Errors persist in a recession and are forgotten in a rise, so each term has both regimes."""
    stirred = (found.stir / (found.stir + typical[..., -1]))[..., None]
    sizes = np.log(found.sizes / typical[..., :-1] + 0.1)
    location = np.concatenate([found.location, found.location * stirred, stirred], -1)
    return location, np.concatenate([found.scale, sizes], -1)


def _members(found: Predictors, own: Row, rows: np.ndarray) -> Floats:
    """No predictor, and no size, goes beyond what was met in fitting."""

    def regressed(name: str, design: Floats) -> Floats:
        held = design.clip(own[f"{name}_least"][rows], own[f"{name}_most"][rows])
        return own[name][rows, 0] + (held * own[name][rows, 1:]).sum(axis=-1)

    location, scale = _designs(found, own["typical"][rows])
    centre, size = regressed("centre", location), regressed("size", scale)
    spread = np.exp(size.clip(own["size_range"][rows, 0], own["size_range"][rows, 1]))
    return (found.base + centre)[..., None] + spread[..., None] * own["offsets"][rows]


def _dressing(errors: Floats, record: Record) -> Floats:
    """Each row's quantiles, ordered as the errors of some past forecasts were (the Schaake
    shuffle), so that a member is a plausible hydrograph.
    """
    known = (~np.isnan(errors)).sum(axis=1)
    members = record.members
    whole = np.flatnonzero(known >= np.sort(known)[-min(members, len(known))])
    rng = record.streams.generator("template")
    past = errors[rng.choice(whole, members, replace=len(whole) < members)]
    quantiles = np.nanquantile(errors, (np.arange(members) + 0.5) / members, axis=0)
    ranks = np.nan_to_num(past).argsort(axis=0).argsort(axis=0)
    return np.take_along_axis(quantiles, ranks, axis=0).T
