"""Every score as a row, for programs and spreadsheets."""

import csv
import io
import json
from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np
import xarray

COLUMNS = ("catchment", "method", "period", "lead", "metric", "value")


def score_rows(scores: xarray.Dataset) -> Iterator[dict[str, Any]]:
    """A row wherever pairs were scored. Where the score is not defined, the value is None."""
    dimensions = COLUMNS[:4]
    axes = [scores[dimension].values.tolist() for dimension in dimensions]
    metrics = {str(name): scores[name].transpose(*dimensions).values for name in scores.data_vars}
    for cell in np.argwhere(scores["pairs"].transpose(*dimensions).values > 0):
        place = [axis[index] for axis, index in zip(axes, cell, strict=True)]
        for name, values in metrics.items():
            value = float(values[tuple(cell)])
            yield dict(
                zip(COLUMNS, (*place, name, value if isfinite(value) else None), strict=True)
            )


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def as_csv(scores: xarray.Dataset) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows(map(_inert, row.values()) for row in score_rows(scores))
    return text.getvalue()


def as_json(scores: xarray.Dataset) -> str:
    rows = (json.dumps(row, ensure_ascii=False) for row in score_rows(scores))
    return "[\n" + ",\n".join(rows) + "\n]\n"
