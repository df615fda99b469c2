"""Figures of parameters, surrogates and members: what a flood study looks at."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray

from hydroda.report.drawing import COLOURS, Chart, Palette, panels
from hydroda.report.numbers import flow_unit, with_unit
from hydroda.scores.metrics import FLOW, metric


def _named(record: xarray.Dataset, parameter: str) -> str:
    unit = record["parameter_unit"].sel(parameter=parameter).item()
    return with_unit(parameter, unit)


def parameter_charts(name: str, whose: str, record: xarray.Dataset) -> Iterator[Chart]:
    """From a `simulation.nc`. `whose` is added to titles."""
    sets, bounds = record["parameter_sets"], record["parameter_bounds"]
    free = bounds["parameter"].values[np.ptp(bounds.values, axis=1) > 0].tolist()
    if sets.sizes["set"] > 1 and free:
        figure, axes = panels(len(free), 5, 1.7)
        for axis, parameter in zip(axes, free, strict=True):
            low, high = bounds.sel(parameter=parameter).values
            wide = low > 0 and high / low > 30
            edges = (np.geomspace if wide else np.linspace)(low, high, 21)
            axis.hist(sets.sel(parameter=parameter), edges.tolist(), color="#999999")
            axis.axvline(
                float(record["parameters"].sel(parameter=parameter)), color="black", linewidth=1
            )
            axis.set(xlabel=_named(record, parameter), xscale="log" if wide else "linear")
        axes[0].set_ylabel("Sets")
        caption = (
            f"The {sets.sizes['set']} sets of the members, over their bounds; the line is the "
            "open loop's."
        )
        if "glue_draws" in record:
            caption += (
                f" GLUE admitted {int(record['glue_admitted']):,} of "
                f"{int(record['glue_draws']):,} draws."
            )
        yield Chart(f"{name}-posterior", f"Parameter sets{whose}", caption, figure)
    if record.sizes.get("objective", 0) > 1:
        first, *others = record["objective"].values
        figure, axes = panels(len(others), 3, 2.6)
        for axis, other in zip(axes, others, strict=True):
            x, y = record["front_scores"].sel(objective=[first, other]).values
            axis.plot(x, y, "o", color="#999999")
            axis.plot(x[0], y[0], "*", color="black", markersize=12)
            axis.set(xlabel=first, ylabel=other)
        yield Chart(f"{name}-front", f"Pareto front{whose}", "The star is the compromise.", figure)
    if "pce_leave_one_out" in record:
        yield _surrogate(name, whose, record)


def _surrogate(name: str, whose: str, record: xarray.Dataset) -> Chart:
    figure, (step, run) = panels(2, 2, 2.6)
    errors = record["pce_leave_one_out"].isel(pce_output=slice(10))
    for index, degree in enumerate(errors["pce_degree"].values):
        values = errors.sel(pce_degree=degree).values.clip(min=1e-16)
        step.plot(
            values,
            errors["pce_output"].values,
            "o",
            color=str(0.75 - 0.75 * index / max(1, len(errors) - 1)),
            label=f"degree {degree}",
        )
    step.set(title="One step", xscale="log", xlabel="Leave-one-out error / variance")
    step.invert_yaxis()
    step.legend()
    agreement = record["pce_agreement"].values
    run.hist(agreement.clip(min=0), bins=20, range=(0, 1), color="#999999")
    run.set(
        title="Whole runs",
        xlabel="NSE against the original model (below 0 drawn at 0)",
        ylabel="Parameter sets",
    )
    caption = (
        f"Degree {int(record['pce_chosen_degree'])} was used, with {record.sizes['pce_term']} "
        "terms. "
        f"Left to run, it follows its model with a median NSE of {np.nanmedian(agreement):.2f}."
    )
    if "pce_clipped_steps" in record:
        elsewhere = record["pce_agreement_by_part"][-1].median()
        counts = record["pce_clipped_steps"].to_series().round().nlargest(4)
        clipped = ", ".join(f"{name} {count:.0f}" for name, count in counts.items() if count)
        caption += (
            f" Where it was not fitted, that is {float(elsewhere):.2f}. Steps, of "
            f"{record.sizes['time']}, at which inputs were clipped: {clipped or 'none'}."
        )
    return Chart(f"{name}-surrogate", f"Surrogate error{whose}", caption, figure)


def sensitivity_chart(name: str, indices: xarray.Dataset) -> Chart:
    figure, axes = panels(
        indices.sizes["metric"], 3, 0.8 + 0.26 * indices.sizes["parameter"], sharey=True
    )
    places = np.arange(indices.sizes["parameter"])
    for axis, score in zip(axes, indices["metric"].values, strict=True):
        for kind, shift, colour in (("first_order", -0.2, "#bbbbbb"), ("total", 0.2, "#666666")):
            value, low, high = (
                indices[kind + end].sel(metric=score).values for end in ("", "_low", "_high")
            )
            axis.barh(places + shift, value, 0.4, color=colour, label=kind.replace("_", "-"))
            axis.hlines(places + shift, low, high, color="black", linewidth=1)
        axis.set(title=score, xlabel="Share of the variance")
    axes[0].set_yticks(places, indices["parameter"].values)
    axes[0].invert_yaxis()
    axes[0].legend()
    caption = "Sobol' indices with 95% intervals: a parameter alone, and with all its interactions."
    return Chart(f"{name}-sensitivity", "Sensitivity", caption, figure)


def trajectory_charts(
    name: str, files: Mapping[str, xarray.Dataset], palette: Palette, period: slice
) -> Iterator[Chart]:
    for method, file in files.items():
        if "parameter_mean" not in file:
            continue
        shown = file[["parameter_mean", "parameter_spread", "parameter_unit"]].sel(time=period)
        spreads = shown["parameter_spread"] > 1e-9 * abs(shown["parameter_mean"])
        moving = shown["parameter"].values[spreads.any("time")].tolist()
        if not moving:
            continue
        figure, axes = panels(len(moving), 3, 1.6, sharex=True)
        for axis, parameter in zip(axes, moving, strict=True):
            mean, spread = (
                shown[f"parameter_{kind}"].sel(parameter=parameter) for kind in ("mean", "spread")
            )
            axis.plot(shown["time"], mean, **palette.line(method, len(mean) < 5))
            axis.fill_between(
                shown["time"],
                mean - spread,
                mean + spread,
                color=palette.colour(method),
                alpha=0.2,
                linewidth=0,
            )
            axis.set_ylabel(_named(shown, parameter))
            axis.tick_params(axis="x", labelrotation=30)
        caption = "The members' mean at each issue time, with one standard deviation."
        yield Chart(
            f"{name}-parameters-{method}", f"Parameters through time: {method}", caption, figure
        )


def member_chart(
    name: str,
    members: Mapping[str, xarray.Dataset],
    colours: Mapping[str, str],
    peak: float,
    step_seconds: int,
    when: str,
) -> Chart:
    """Box plots from each method's `member_*` variables, at one period and lead."""
    scores = list(
        dict.fromkeys(str(each) for found in members.values() for each in found.data_vars)
    )
    scores.sort(key=lambda each: each == "member_peak")
    figure, axes = panels(len(scores), 4, 0.9 + 0.26 * len(members), sharey=True)
    for axis, score in zip(axes, scores, strict=True):
        for place, (label, found) in enumerate(members.items()):
            axis.boxplot(
                found[score].dropna("member") if score in found else [],
                positions=[place],
                widths=0.6,
                orientation="horizontal",
                showfliers=False,
                patch_artist=True,
                boxprops={"facecolor": colours.get(label, COLOURS[5])},
                medianprops={"color": "black"},
            )
        unit = FLOW if score == "member_peak" else metric(score).unit
        unit = flow_unit(step_seconds) if unit == FLOW else unit
        axis.set_xlabel(with_unit(score.removeprefix("member_"), unit))
        if score == "member_nse":
            axis.set_xlim(max(axis.get_xlim()[0], -1), 1)
    axes[0].set_yticks(range(len(members)), list(members))
    axes[0].invert_yaxis()
    caption = f"Each member's forecasts at {when}, scored on their own."
    if "member_peak" in scores:
        axes[-1].axvline(peak, color="black", linewidth=1)
        caption += " The line is the observed peak."
    else:
        caption += " Their peaks are unknown, since forecasts were not issued at every step."
    return Chart(f"{name}-members", "The members, one by one", caption, figure)


def members_of(file: xarray.Dataset, period: str, lead: int) -> xarray.Dataset:
    names = [name for name in file.data_vars if str(name).startswith("member_")]
    if not names:
        return xarray.Dataset()
    found = file[names].sel(period=period, lead=lead).load()
    return found.drop_vars("member_peak") if found["member_peak"].isnull().all() else found
