"""Plots of results, plans and power studies.

Each function returns a matplotlib figure, to save with `savefig` or show as the value of a notebook cell.
Nothing here uses pyplot, or changes the backend or `rcParams`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ckdsl.analysis.record import Record
from ckdsl.api.power import Calibration, PowerStudy
from ckdsl.api.program import Program
from ckdsl.api.result import Result
from ckdsl.errors import Error, count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


__all__ = [
    "correlations",
    "curves",
    "discoveries",
    "effects",
    "importance",
    "plan",
    "power",
    "responses",
    "volcano",
    "windows",
]

_MOST_PARTS = 8
_NO_KNOCKOFFS = "With method = tests there are no knockoffs to draw. plots.importance shows the p-values."
_POWER_COLUMNS = {"fdr", "fdr_se", "power", "power_se"}


def importance(result: Result, ax: Axes | None = None, *, value: str | None = None) -> Figure:
    """Plot W or the p-values against the threshold, along the genome where there are positions.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    value : {"W", "e_value", "p_value"}, optional
        What to draw. By default, that to which the threshold applies: W, the p-values of tests, or with
        several draws the e-values. "W" then gives the mean W.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run, or has no such `value`.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> ckdsl.plots.importance(result).savefig("importance.png")
    """
    from ckdsl.report import charts, figures

    record = _record(result, "importance")
    allowed = charts.values(record)
    if value is not None and value not in allowed:
        raise Error(f"For this result, value must be {' or '.join(map(repr, allowed))}, not {value!r}.")
    return _drawn(charts.importance, ax, record, value or allowed[0], width=figures.WIDTH)


def effects(result: Result, ax: Axes | None = None) -> Figure:
    """Plot the first 40 effects with their intervals, as a forest plot.

    A measurement's effect is drawn for a round step near its standard deviation, which its label gives.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run, or has no effects.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> ckdsl.plots.effects(result).savefig("effects.png")
    """
    from ckdsl.report import effect_charts, figures

    record = _of_one_response(result, "effects")
    if not record.effects.rows:
        raise Error(f"This result has no effects to draw. {_why_no_effects(record)}")
    height = effect_charts.forest_height(record)
    return _drawn(effect_charts.forest, ax, record, width=figures.WIDTH, height=height)


def volcano(result: Result, ax: Axes | None = None) -> Figure:
    """Plot each column's p-value against its size, for a run of the marginal question.

    The size is the difference in its mean between the classes, or else its correlation with the response.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run of that question.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.load("examples/gaussian_dense.ck")
    >>> result = model.run("examples/gaussian_dense.csv", question="marginal")
    >>> ckdsl.plots.volcano(result).savefig("volcano.png")
    """
    from ckdsl.report import effect_charts, figures

    record = _of_one_response(result, "volcano")
    if record.question != "marginal":
        raise Error("A volcano plot is of each column by itself. Run the model with question = marginal.")
    return _drawn(effect_charts.volcano, ax, record, width=figures.WIDTH, height=effect_charts.VOLCANO_HEIGHT)


def responses(result: Result, ax: Axes | None = None) -> Figure:
    """Plot the first 40 selected columns or groups against the responses of a run that has several.

    A cell's colour is the direction and the strength of the evidence. Marks show the selection for any
    response, and each response's own.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run for several responses, or nothing was selected for any.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.parse('''response [recovered, gene1]
    ... covariates rest ~ any''')
    >>> result = model.run("examples/gaussian_dense.csv")
    >>> ckdsl.plots.responses(result).savefig("responses.png")
    """
    from ckdsl.report import figures, response_chart

    record = _record(result, "responses")
    if not record.responses:
        raise Error("This run has one response. Name several in the model: response [a, b]")
    if not response_chart.shown(record):
        raise Error("Nothing was selected for any response, so there is nothing to draw.")
    return _drawn(response_chart.grid, ax, record, width=figures.WIDTH, height=response_chart.height(record))


def windows(result: Result) -> Figure:
    """Plot the selected windows of each width within one another, for the 12 strongest regions.

    Parameters
    ----------
    result : Result
        The result of a run with `group window(...)`, fresh or loaded.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, with a panel for each region.

    Raises
    ------
    Error
        If `result` is not the result of a run, or has no selected window with a position.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.parse('''
    ... id IID
    ... response height
    ... covariates rest ~ markov(order = estimated, by = chr)
    ... adjust [sex, age]
    ... given components(1)
    ... group window(pos, [250000, 50000])
    ... select copies = 4
    ... ''')
    >>> result = model.run(["examples/cohort.bed", "examples/cohort.pheno"], seed=1)
    >>> ckdsl.plots.windows(result).savefig("windows.png")
    """
    from ckdsl.report import figures, locus_charts

    record = _record(result, "windows")
    if not locus_charts.regions(record):
        raise Error(
            "This result has no selected window with a position. It takes 'group window(...)' and a map."
        )
    figure = figures.Plot(figsize=(figures.WIDTH, locus_charts.height(record)))
    locus_charts.nested(figure, record)
    return figure


def curves(result: Result) -> Figure:
    """Plot the fitted curves of the first 12 selected measurements, each with its band.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run, or selected no measurement.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> ckdsl.plots.curves(result).savefig("curves.png")
    """
    from ckdsl.report import effect_charts, figures

    record = _of_one_response(result, "curves")
    if not record.effects.curves:
        raise Error(f"This result has no curves to draw. {_why_no_effects(record)}")
    figure = figures.Plot(figsize=(figures.WIDTH, effect_charts.curves_height(record)))
    effect_charts.curves(figure, record)
    return figure


def discoveries(result: Result, ax: Axes | None = None) -> Figure:
    """Plot how many columns or groups have a q-value at or below each level.

    The guarantee holds for a level that was chosen before seeing this curve.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> ckdsl.plots.discoveries(result).savefig("discoveries.png")
    """
    from ckdsl.report import charts

    return _drawn(charts.discoveries, ax, _record(result, "discoveries"))


def correlations(result: Result, ax: Axes | None = None) -> Figure:
    """Plot a histogram of the correlation between each testable column or group and its knockoff.

    Near 0 is best. Near 1 a knockoff is almost a copy, which costs power but not validity.

    Parameters
    ----------
    result : Result
        The result of a run, fresh or loaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `result` is not the result of a run with knockoffs.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> ckdsl.plots.correlations(result).savefig("correlations.png")
    """
    from ckdsl.report import charts

    record = _record(result, "correlations")
    if record.options.method == "tests":
        raise Error(_NO_KNOCKOFFS)
    return _drawn(charts.correlations, ax, record)


def plan(program_or_result: Program | Result, *, part: int | None = None) -> Figure:
    """Plot the free and blocked columns of each fold, on the graph.

    The graph is drawn as a strip, a grid or a network. A large plan gets a detail and an overview.

    Parameters
    ----------
    program_or_result : Program or Result
        Whose plan to draw.
    part : int, optional
        The one part of the model to draw, counting from 0. By default all, if there are at most 8.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Raises
    ------
    Error
        If it is given no program or result with knockoffs of a declared model, or `part` is out of range
        or is needed.

    Examples
    --------
    >>> import ckdsl
    >>> program = ckdsl.load("examples/gaussian_chain.ck").compile(rows=200)
    >>> ckdsl.plots.plan(program).savefig("plan.png")
    """
    from ckdsl.report import figures, plan_picture

    if isinstance(program_or_result, Program):
        parts = program_or_result.to_dict()["parts"]
    elif isinstance(program_or_result, Result):
        parts = program_or_result.plan["parts"]
    else:
        raise Error(f"plots.plan takes a program or a result, not a {type(program_or_result).__name__}.")
    if parts[0]["algorithm"] == "tests":
        raise Error(_NO_KNOCKOFFS)
    if not parts[0]["folds"]:
        raise Error(
            "Under 'any' all the features are drawn together, so there are no blocks or folds to plot."
        )
    if part not in range(len(parts)) and (part is not None or len(parts) > _MOST_PARTS):
        raise Error(f"The model has {count(len(parts), 'part')}. Give a part from 0 to {len(parts) - 1}.")
    pictures = [plan_picture.Picture(shown) for shown in (parts if part is None else [parts[int(part)]])]
    heights = [picture.height for picture in pictures]
    figure = figures.Plot(figsize=(figures.WIDTH, sum(heights)))
    areas = figure.subfigures(len(pictures), 1, squeeze=False, height_ratios=heights)[:, 0]
    for number, (picture, area) in enumerate(zip(pictures, areas, strict=True)):
        picture.draw(area)
        if len(pictures) > 1:
            area.text(0.01, 0.98, f"part {number}: {picture.part['family']}", va="top", weight="bold", size=9)
    return figure


def power(study: PowerStudy | Calibration, ax: Sequence[Axes] | None = None) -> Figure:
    """Plot power and false discovery rate, with one standard error.

    A power study is drawn against the rows, or else the signal's size, and a calibration by scenario.

    Parameters
    ----------
    study : PowerStudy or Calibration
        What `Model.power` or `Model.calibrate` returns.
    ax : pair of matplotlib.axes.Axes, optional
        Where to draw the power and the rate. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Raises
    ------
    Error
        If `study` is neither of those, or `ax` is not a pair.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.load("examples/gaussian_chain.ck")
    >>> study = model.power([100, 200], effect=0.4, replicates=2, seed=1, jobs=1)
    >>> ckdsl.plots.power(study).savefig("power.png")
    """
    from ckdsl.report import charts

    if not set(getattr(getattr(study, "table", None), "columns", ())) >= _POWER_COLUMNS:
        raise Error(
            f"plots.power takes what Model.power returns, or Model.calibrate, not a {type(study).__name__}."
        )
    if ax is None:
        return charts.power_figure(study.table, study.fdr)
    pair: Any = ax
    if np.shape(pair) != (2,):
        raise Error("plots.power draws two panels, so ax must be a pair of axes.")
    charts.power(pair[0], pair[1], study.table, study.fdr)
    return pair[0].figure.figure


def _record(result: Result, function: str) -> Record:
    if not isinstance(result, Result):
        raise Error(f"plots.{function} takes the result of a run, not a {type(result).__name__}.")
    return Record.from_dict(result.to_dict())


def _of_one_response(result: Result, function: str) -> Record:
    if (record := _record(result, function)).responses:
        name = record.responses[0].response["name"]
        raise Error(f"plots.{function} draws one response. Pass it such as result.responses[{name!r}].")
    return record


def _why_no_effects(record: Record) -> str:
    if not record.selected:
        return "Nothing was selected."
    return " ".join(record.effects.notes) or "Only labels, markers or columns of two values were selected."


def _drawn(
    chart: Callable[..., None], ax: Axes | None, *arguments: Any, width: float = 5.2, height: float = 3.5
) -> Figure:
    """Draw the `chart` on `ax`, or else on a new figure of this size, and return the figure."""
    from ckdsl.report.figures import Plot

    ax = Plot(figsize=(width, height)).add_subplot() if ax is None else ax
    chart(ax, *arguments)
    return cast("Figure", ax.figure.figure)
