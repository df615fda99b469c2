"""`scores.nc`: every metric by catchment, method, period and lead."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.scores.ensemble import skill
from hydroda.scores.metrics import metric
from hydroda.store import netcdf
from hydroda.store.forecasts import read_scores

DIMENSIONS = ("catchment", "method", "period", "lead")


def write_scores(
    path: Path,
    results: Mapping[tuple[str, str], Path],
    *,
    step_seconds: Mapping[str, int],
    fitted_on: Mapping[str, Sequence[str]],
    periods: Sequence[str],
    horizon: int,
    metrics: Sequence[str],
) -> None:
    """Gather the scores in `results[catchment, method]`. What failed has no pairs, and is NaN.

    `step_seconds` lists the catchments; `fitted_on` lists the methods with their in-sample periods.
    """
    catchments, methods = list(step_seconds), list(fitted_on)
    shape = (len(catchments), len(methods), len(periods), horizon + 1)
    values: dict[str, Floats] = {name: np.full(shape, np.nan) for name in ("crps", *metrics)}
    pairs = np.zeros(shape, dtype=np.int32)
    for (catchment, method), file in results.items():
        cell = catchments.index(catchment), methods.index(method)
        scores, pairs[cell] = read_scores(file)
        for name, value in scores.items():
            values[name][cell] = value

    def against(baseline: str) -> Floats:
        return skill(values["crps"], values["crps"][:, [methods.index(baseline)]])

    values["crpss"] = against("open_loop")
    in_sample = np.array([[period in fitted_on[each] for period in periods] for each in methods])
    steps = np.array(list(step_seconds.values()), dtype=np.int32)
    beside = {
        "pairs": Labelled(DIMENSIONS, pairs, "number of pairs scored", "1"),
        "skill": Labelled(
            DIMENSIONS, against("persistence"), "CRPS skill against persistence", "1"
        ),
        "in_sample": Labelled(
            ("method", "period"), in_sample, "the method was fitted to this period"
        ),
        "step_seconds": Labelled(("catchment",), steps, "length of a step in seconds"),
    }
    with netcdf.create(path, "Forecast scores") as dataset:
        for dimension, names in zip(DIMENSIONS, (catchments, methods, periods), strict=False):
            netcdf.put(dataset, netcdf.labels(dimension, names, dimension))
        netcdf.put(dataset, netcdf.leads(horizon) | beside)
        for name in metrics:
            meaning = metric(name)
            netcdf.put(
                dataset, {name: Labelled(DIMENSIONS, values[name], meaning.title, meaning.unit)}
            )
            dataset[name].setncatts({"coordinates": " ".join(beside), "comment": meaning.direction})
