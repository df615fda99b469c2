"""The diagnostics of the peak hybrid, after the figures of Curceac et al. (2020)."""

from collections.abc import Iterator

import numpy as np

from hydroda.drawing import COLOURS, OBSERVED, Chart, MethodResults, panels

_MOST_STEPS = 300  # of the jackknife's events, to keep them legible
_LOCAL_MEANS = 6  # groups of peaks, by size


def peak_hybrid_charts(results: MethodResults) -> Iterator[Chart]:
    """The choice of the threshold, the conditional extreme model, and the jackknife."""
    if "peak_estimate" in results.dataset:
        yield _threshold_stability(results)
    if "peak_flow" in results.dataset:
        yield _conditional_extremes(results)
    if "peak_score" in results.dataset:
        yield _jackknife_events(results)
        yield _jackknife_scores(results)


def _threshold_stability(results: MethodResults) -> Chart:
    file, unit = results.dataset, results.flow_unit
    figure, axes = panels(2, 2, 2.3)
    for index, (axis, label) in enumerate(zip(axes, ("Shape", "Modified scale"), strict=True)):
        axis.plot(file["peak_candidate"], file["peak_estimate"][index], "o", color="#999999")
        axis.plot(file["peak_candidate"], file["peak_spline"][index], color="black")
        axis.axvspan(*file["peak_plateau"][index].values, color=COLOURS[2], alpha=0.2, linewidth=0)
        axis.set(xlabel=f"Threshold ({unit})", title=label)
    caption = (
        f"The GPD of the simulated peaks. The threshold, {float(file['peak_flow'][0]):.3g} "
        f"{unit}, is where the first plateau starts."
    )
    return results.chart("threshold", "Threshold", caption, figure)


def _conditional_extremes(results: MethodResults) -> Chart:
    file, unit = results.dataset, results.flow_unit
    figure, (plain, size, fit) = panels(3, 3, 2.6)
    simulated, observed = file["peak_maxima"].values
    residual = file["peak_residual"].values
    flow = file["peak_flow"].values
    groups = np.array_split(simulated.argsort(), _LOCAL_MEANS)
    for axis, values, title in (
        (plain, residual, "Residual Z"),
        (size, np.abs(residual - residual.mean()) / residual.std(), "Its standardised size"),
    ):
        axis.plot(simulated, values, "o", color="#999999")
        axis.plot(
            [simulated[each].mean() for each in groups],
            [values[each].mean() for each in groups],
            color="black",
        )
        axis.set(title=title, xlabel=f"Simulated peak ({unit})")
    low, median, high = file["peak_quantile"].values
    fit.fill_between(flow, low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
    fit.plot(flow, flow, color="#555555", linestyle="--", label="uncorrected")
    # Wide, since the next line may lie on it.
    fit.plot(flow, median, color=COLOURS[0], linewidth=3.5, label="maximum")
    fit.plot(flow, file["peak_elm"], color=COLOURS[1], label="other steps")
    if "peak_applied" in file:  # release 0.1.0 did not store it
        fit.plot(flow, file["peak_applied"], color="black", linestyle=":", label="applied")
    fit.plot(simulated, observed, **OBSERVED)
    fit.set(title=f"Observed peak ({unit})", xlabel=f"Simulated peak ({unit})")
    fit.legend()
    caption = (
        f"α = {float(file['peak_alpha']):.2f} and β = {float(file['peak_beta']):.2f}, from "
        f"{len(simulated)} events. The model holds if the residuals' local means are level. The "
        "band is the 95% interval."
    )
    if "peak_strength" in file:
        before, after = file["peak_nse"].values
        caption += (
            f" In cross-validation the whole correction takes the NSE from {before:.3f} to "
            f"{after:.3f}; {float(file['peak_strength']):.0%} of it is applied."
        )
    return results.chart("extremes", "Conditional extremes", caption, figure)


def _jackknife_events(results: MethodResults) -> Chart:
    file, unit = results.dataset, results.flow_unit
    event, observed, simulated, hybrid, low, high = file["peak_jackknife"].values[:, :_MOST_STEPS]
    figure, (axis,) = panels(1, 1, 2.8)
    places = np.arange(len(event)) + 2 * event
    breaks = np.flatnonzero(np.diff(event)) + 1
    axis.vlines(places, low, high, color=COLOURS[0], alpha=0.3)
    for values, label, colour in (
        (simulated, "uncorrected", "#777777"),
        (hybrid, "hybrid", COLOURS[0]),
    ):
        axis.plot(
            np.insert(places, breaks, np.nan),
            np.insert(values, breaks, np.nan),
            color=colour,
            label=label,
            marker=".",
            markersize=2,
            linewidth=1,
        )
    axis.plot(places, observed, label="observed", **OBSERVED)
    axis.set(xlabel="Events, one after the other", ylabel=f"Flow ({unit})", xticks=[])
    figure.legend(loc="outside lower center", ncols=3)
    caption = (
        "The first events, each corrected by a fit to all the others, with 95% intervals on "
        "their maxima. Later events are among those, so this is no forecast. The whole "
        "correction is shown, whatever share of it the forecasts get."
    )
    return results.chart("events", "Jackknife", caption, figure)


def _jackknife_scores(results: MethodResults) -> Chart:
    file, unit = results.dataset, results.flow_unit
    figure, axes = panels(file.sizes["peak_metric"], 3, 1.7, sharex=True)
    for axis, metric in zip(axes, file["peak_metric"].values, strict=True):
        before, after = file["peak_score"].sel(peak_metric=metric).values.T
        axis.plot(file["peak_threshold"], before, "o--", color="#777777")
        axis.plot(file["peak_threshold"], after, "o-", color=COLOURS[0])
        axis.set_title(metric)
    figure.supxlabel(f"Threshold ({unit})", fontsize=9)
    return results.chart(
        "jackknife",
        "Jackknife by threshold",
        "Over the steps above each threshold: uncorrected in grey, the hybrid in blue.",
        figure,
    )
