"""What `auto` and blends made of their sources."""

from collections import defaultdict

import numpy as np

from hydroda.arrays import Floats
from hydroda.report.comparison.ranking import Comparison
from hydroda.report.sections import Section
from hydroda.store import netcdf


def choices(comparison: Comparison) -> list[Section]:
    config = comparison.run.manifest["config"]
    leads = [lead for lead in comparison.leads if lead]
    combined = [
        each["label"] or each["name"]
        for each in (*config["assimilator"], *config["postprocessor"])
        if each["name"] in ("auto", "blend")
    ]
    return [
        _weights(comparison, label, leads)
        for label in combined
        if label in comparison.methods and leads and comparison.catchments
    ]


def _weights(comparison: Comparison, label: str, leads: list[int]) -> Section:
    weights: dict[str, list[Floats]] = defaultdict(list)
    run, snowy = comparison.run, 0
    for id_ in comparison.catchments:
        with netcdf.read(run.path / id_ / f"{label}.nc") as file:
            names = file["source"][:].tolist()
            blend = "blend_weight" in file.variables
            if blend:
                table = file["blend_weight"][:][leads].T
            else:
                fitted, shares = file["error_leads"][:], file["error_share"][:].T
                table = np.array([np.interp(leads, fitted, each) for each in shares])
        for name, row in zip(names, table, strict=True):
            weights[name.removeprefix(f"{label}.")].append(row)
        with netcdf.read(run.path / id_ / f"{run.manifest['simulations'][label]}.nc") as record:
            snowy += "kf" in record["parameter"][:].tolist()
    section = Section(
        f"What {label} chose",
        ["source", *(f"weight at {comparison.lead_name(lead)}" for lead in leads)],
    )
    section.rows = [
        [name, *(f"{each:z.2f}" for each in np.mean(rows, axis=0))]
        for name, rows in weights.items()
    ]
    count = len(comparison.catchments)
    notes = [f"Means over {count} catchments."] if count > 1 else []
    if not blend:
        notes.append("Weights are of a regression, and may be negative.")
        notes.append(
            f"The models have snow in {snowy} of them."
            if count > 1
            else f"The models have {'a' if snowy else 'no'} snow routine."
        )
    section.notes = [" ".join(notes)] if notes else []
    return section
