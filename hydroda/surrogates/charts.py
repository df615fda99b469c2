"""How closely a surrogate follows its model."""

from collections.abc import Iterator

import numpy as np

from hydroda.drawing import Chart, MethodResults, logarithmic_x, panels

_MOST_OUTPUTS = 10


def pce_charts(results: MethodResults) -> Iterator[Chart]:
    """The leave-one-out error of one step by degree, and the NSE of whole runs."""
    record = results.dataset
    if "pce_leave_one_out" not in record:
        return
    figure, (step, run) = panels(2, 2, 2.6)
    errors = record["pce_leave_one_out"].isel(pce_output=slice(_MOST_OUTPUTS))
    for index, degree in enumerate(errors["pce_degree"].values):
        values = errors.sel(pce_degree=degree).values.clip(min=1e-16)
        step.plot(
            values,
            errors["pce_output"].values,
            "o",
            color=str(0.75 - 0.75 * index / max(1, len(errors) - 1)),
            label=f"degree {degree}",
        )
    step.set(title="One step", xlabel="Leave-one-out error / variance")
    logarithmic_x(step)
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
    yield results.chart("surrogate", "Surrogate error", caption, figure)
