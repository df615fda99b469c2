"""A sweep's HTML page, with the box plots of its factors."""

from collections.abc import Iterator

from hydroda.drawing import COLOURS, Chart, panels
from hydroda.report.comparison.sweep_analysis import Factorial
from hydroda.report.figures.members import member_chart, members_of
from hydroda.report.number_formats import flow_unit, p_value, with_unit
from hydroda.report.pages.html import Page, Part, warnings_of
from hydroda.report.selection import Selection
from hydroda.report.tables.sweep_tables import sweep_tables
from hydroda.scores.metrics import FLOW, metric
from hydroda.store.run import Sweep

_MOST_CELLS_DRAWN = 30


def sweep_page(sweep: Sweep, selection: Selection) -> Page:
    factorial = Factorial(sweep, selection)
    first, *others = sweep_tables(factorial)
    first.title = "Scores by factor"
    warnings = warnings_of(sweep.manifest)
    parts = [
        Part("", [first], _box_plots(factorial)),
        Part("", others + warnings, _members(factorial)),
    ]
    return Page(factorial.title, _findings(factorial), parts, {})


def _findings(factorial: Factorial) -> list[str]:
    if factorial.units.empty:
        return []
    best = factorial.best_cells.iloc[0]
    levels = ", ".join(f"{key} = {best[key]}" for key in factorial.keys)
    value = factorial.format(best[factorial.response])
    lead = factorial.lead_name(factorial.leads[0])
    findings = [f"The best {factorial.response} at {lead}, {value}, comes from {levels}."]
    if best["cases"] > 1:
        findings[0] += f" It wins in {best['wins']} of {best['cases']} catchments."
    if factorial.anova and factorial.anova.residual.squares:
        effects = sorted(factorial.anova.effects, key=lambda effect: -effect.squares)
        real = [" × ".join(effect.term) for effect in effects if effect.adjusted_p < 0.05][:5]
        surely = "more than chance (p < 0.05, allowing for the number of effects tested)"
        matter = f"What matters {surely}, the most first: {', '.join(real)}."
        findings.append(matter if real else f"No factor matters {surely}.")
    return findings


def _members(factorial: Factorial) -> Iterator[Chart]:
    """For a study of one catchment: the members' own scores and peaks in each cell."""
    rows = factorial.rows.query("replicate == 0").drop_duplicates(factorial.keys)
    asked = any(name.startswith("member_") for name in factorial.metrics)
    alone = factorial.rows["catchment"].nunique() == 1
    if not (asked and alone and 0 < len(rows) <= _MOST_CELLS_DRAWN):
        return
    found, lead, catchment = {}, factorial.leads[0], rows["catchment"].iloc[0]
    for row in rows.to_dict("records"):
        factors = factorial.sweep.manifest["config"]["factors"]
        run = factorial.sweep.cell({key: row[key] for key in factors if key != "catchment"})
        with run.forecasts(row["method"], catchment) as file:
            label = ", ".join(row[key] for key in factorial.keys)
            found[label] = members_of(file, factorial.period, lead)
    with run.simulation(catchment) as record:
        span = run.manifest["catchments"][catchment]["periods"][factorial.period]
        peak = float(record["observed"].sel(time=slice(*span)).max())
        step = int(record.attrs["step_seconds"])
    yield member_chart(catchment, found, {}, peak, step, factorial.lead_name(lead))


def _box_plots(factorial: Factorial) -> Iterator[Chart]:
    if not factorial.anova:
        return
    rows, response = factorial.units, factorial.response
    tests = {
        effect.term[0]: effect.adjusted_p
        for effect in factorial.anova.effects
        if len(effect.term) == 1
    }
    tallest = max(map(len, factorial.levels.values()))
    figure, axes = panels(len(factorial.factors), 2, 0.9 + 0.3 * tallest, sharex=True)
    unit = "1" if response == "skill" else metric(response).unit
    unit = flow_unit(factorial.step_seconds) if unit == FLOW else unit
    label = with_unit(f"{response} at {factorial.lead_name(factorial.leads[0])}", unit)
    for axis, (name, levels) in zip(axes, factorial.levels.items(), strict=True):
        alike = factorial.comparable(rows, name)
        axis.boxplot(
            [alike.loc[alike[name] == level, response] for level in levels],
            tick_labels=[level if len(level) < 36 else f"{level[:33]}..." for level in levels],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": COLOURS[5]},
            medianprops={"color": "black"},
        )
        axis.invert_yaxis()
        axis.tick_params(labelbottom=True)
        p = p_value(tests.get(name, float("nan")))
        tested = f"{name}, adjusted p {p}" if p.startswith("<") else f"{name}, adjusted p = {p}"
        axis.set(title=tested if p else name, xlabel=label)
    caption = (
        "Each box holds the middle half of the results with that level, over all other factors."
    )
    yield Chart("factors", "The levels of each factor", caption, figure)
