"""What all figures share: their style, the methods' colours, and saving them."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hydroda.core.catchment import DAY_SECONDS

# Okabe and Ito's colours, then Paul Tol's, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")
_MARKERS = "osD^vP"
_BASELINES = {
    "open_loop": {"color": "#555555", "linestyle": "--", "marker": ""},
    "persistence": {"color": "#999999", "linestyle": ":", "marker": ""},
}
OBSERVED: dict[str, Any] = {"color": "black", "linestyle": "", "marker": ".", "markersize": 4}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "date.converter": "concise",
    "text.parse_math": False,  # a dollar in a label is a dollar
    "text.usetex": False,
    "svg.hashsalt": "hydroda",
}


@dataclass(frozen=True)
class Chart:
    """`name` is its file's stem."""

    name: str
    title: str
    caption: str
    figure: Figure

    def image(self, form: str) -> bytes:
        content = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
        self.figure.savefig(content, format=form, dpi=160, metadata=undated)
        return content.getvalue()


class Palette:
    """One look for each method of a run, whichever of them a figure shows."""

    def __init__(self, methods: Sequence[str]) -> None:
        others = [method for method in methods if method not in _BASELINES]
        self._styles: dict[str, dict[str, Any]] = _BASELINES | {
            method: {
                "color": COLOURS[index % len(COLOURS)],
                "linestyle": ("-", "-.")[index // len(COLOURS) % 2],
                "marker": _MARKERS[index % len(_MARKERS)],
            }
            for index, method in enumerate(others)
        }

    def line(self, method: str, markers: bool = True) -> dict[str, Any]:
        return self._styles[method] | ({} if markers else {"marker": ""})

    def colour(self, method: str) -> str:
        return self._styles[method]["color"]

    def legend(self, figure: Figure, methods: Sequence[str], observed: bool = False) -> None:
        styles = [(each, self.line(each)) for each in methods]
        if observed:
            styles.insert(0, ("observed", OBSERVED))
        handles = [Line2D([], [], **style) for _, style in styles]
        names = [name for name, _ in styles]
        columns = max(1, min(len(names), 135 // (max(map(len, names)) + 9)))
        figure.legend(handles, names, loc="outside lower center", ncols=columns)


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE):
        yield


def panels(
    count: int, columns: int, height: float = 2.4, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """`count` axes in rows of `columns`, each row `height` inches high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(9.5, rows * height + 0.6), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel().tolist()
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def lead_axis(step_seconds: int | None) -> tuple[float, str]:
    """The factor from steps to the axis, and its label."""
    if step_seconds is None:
        return 1, "Lead (steps)"
    if step_seconds == DAY_SECONDS:
        return 1, "Lead (days)"
    return step_seconds / 3600, "Lead (hours)"
