"""`python -m benchmarks.trust [standard] [unseen] [american]`: is `auto` right, and reliable?

Also on how many catchments the peak hybrid improves the open loop's peaks, and what it does to
the NSE.
"""

import os
import sys
from typing import Any

import numpy as np

import hydroda
from benchmarks.timing import ROOT
from hydroda.postprocessing.peak_hybrid.extremes import decluster, maxima

LEADS = [1, 3, 10]
SHARED = (ROOT / os.environ.get("HYDRODA_TEST_DATA", "../shared") / "data").resolve()
METRICS = ["crps", "crpss", "nse", "coverage_90"]


def in_test(run: Any, method: str, catchment: str) -> Any:
    span = run.manifest["catchments"][catchment]["periods"]["test"]
    return run.forecasts(method, catchment).sel(time=slice(*span))


def high_flow_coverage(run: Any, catchment: str) -> list[float]:
    """On the days when the forecast's own median is in its top tenth."""
    file, shares = in_test(run, "auto", catchment), []
    for lead in LEADS:
        own = file[["forecast", "observed"]].sel(lead=lead).dropna("time")
        median = own.forecast.median("member")
        high = own.isel(time=median > median.quantile(0.9))
        shares.append(hydroda.scores.coverage(high.forecast, high.observed))
    return shares


def judge(run: Any, each: bool) -> None:
    scores = run.scores.sel(period="test", lead=slice(1, None))
    ids, crps = scores.catchment.values.tolist(), scores.crps
    beats = crps.sel({"method": "auto"}) < crps.sel({"method": ["open_loop", "persistence"]}).min(
        "method"
    )
    high = np.array([high_flow_coverage(run, id_) for id_ in ids])
    shown = scores[METRICS[1:]].sel(lead=LEADS)
    print(
        shown.sel({"method": "auto"}).to_dataframe()[METRICS[1:]].unstack().round(3)
        if each
        else shown.median("catchment").to_dataframe()[METRICS[1:]].unstack().round(3).to_string()
    )
    print("Covers in its top tenth:", (high if each else np.median(high, axis=0)).round(2).tolist())
    print(f"Beats both baselines at every lead in {int(beats.all('lead').sum())} of {len(ids)}")


def peaks(run: Any) -> None:
    """Mean absolute errors at lead 5: of events' maxima, and of all steps above the threshold."""
    ratios = []
    for id_ in run.scores.catchment.values.tolist():
        file = in_test(run, "open_loop+peak_hybrid", id_)
        flows = [
            each.forecast.sel(lead=5).values[:, 0]
            for each in (in_test(run, "open_loop", id_), file)
        ]
        observed = file.observed.sel(lead=5).values
        events = decluster((flows[0] > float(file.peak_flow[0])) & ~np.isnan(observed), 1)
        before, after = (
            np.array(
                [
                    np.abs(maxima(each, events) - maxima(observed, events)).mean(),
                    np.abs(each - observed)[events >= 0].mean(),
                ]
            )
            for each in flows
        )
        ratios.append((after / before).round(5))  # post-processed flows are in single precision
    for name, own in zip(("maxima", "steps"), np.transpose(ratios), strict=True):
        print(
            f"The hybrid improves the {name} in {(own < 1).sum()} of {len(own)}, and worsens them "
            f"in {(own > 1).sum()}; median ratio {np.median(own):.2f}"
        )
    nse_changes(run)


def nse_changes(run: Any) -> None:
    """What the peak hybrid does to the open loop's NSE, over all catchments and leads."""
    nse = run.scores.nse.sel(period="test")
    change = nse.sel({"method": "open_loop+peak_hybrid"}) - nse.sel({"method": "open_loop"})
    ids = change.catchment.values.tolist()
    aside = sum(not run.forecasts("open_loop+peak_hybrid", id_).peak_strength for id_ in ids)
    print(
        f"The hybrid stands aside in {aside} of {len(ids)}. Change of NSE: worst "
        f"{change.min():.3f}, median {change.median():.3f}, best {change.max():.3f}"
    )


def standard() -> None:
    config = ROOT / "benchmarks/standard.yaml"
    changes = {"assimilator": "auto", "metrics": METRICS}
    judge(hydroda.run(config, "runs/trust", overrides=changes, force=True), each=False)
    changes |= {"assimilator": [], "postprocessor": ["error_model", "peak_hybrid"]}
    run = hydroda.run(config, "runs/peaks", overrides=changes, force=True)
    print(
        run.scores[METRICS[1:]]
        .sel({"method": "open_loop+error_model", "period": "test", "lead": LEADS})
        .median("catchment")
        .to_pandas()[METRICS[1:]]
        .round(3)
    )
    peaks(run)


def unseen() -> None:
    """Rivers that no default was chosen on, with nothing set but their files."""
    catchments = [
        {"table": ROOT / "data/catchments.csv", "path": ROOT / "data/{id}.csv"},
        {"format": "caravan", "path": SHARED / "caravan"},
    ]
    config = {"catchment": catchments, "model": {"snow": "auto"}, "metrics": METRICS}
    judge(hydroda.run(config, "runs/unseen", force=True), each=True)


def american() -> None:
    nse_changes(hydroda.run(ROOT / "benchmarks/american.yaml", "runs/american", force=True))


if __name__ == "__main__":
    for benchmark in (standard, unseen, american):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            benchmark()
