"""report.html, and the displays of programs and results in a notebook."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from ckdsl.analysis.record import Record
from ckdsl.errors import count, listing, printable
from ckdsl.report import (
    effects,
    findings,
    for_a_paper,
    loci,
    particulars,
    questions,
    responses,
    result_text,
    sites,
    summary,
    words,
)

if TYPE_CHECKING:
    from jinja2 import Environment


_PICTURED_PARTS = 4


def page(record: Record) -> str:
    """The report of a run, from its record: one file that needs no network and runs no script."""
    return _render("page.html", record=record, plan=record.plan, **_pictures(record))


def result_fragment(record: Record) -> str:
    """The HTML with which a notebook shows a result."""
    return _render("result.html", record=record)


def program_fragment(plan: dict[str, Any]) -> str:
    """The HTML with which a notebook shows a program."""
    return _render("program.html", plan=plan)


def _pictures(record: Record) -> dict[str, Any]:
    from ckdsl.report import charts, effect_charts, locus_charts, response_chart, site_charts
    from ckdsl.report.figures import WIDTH, image
    from ckdsl.report.plan_picture import Picture

    def chart(draw: Any, *arguments: str, **size: float) -> str:
        return image(lambda figure: draw(figure.add_subplot(), record, *arguments), **size)

    pictures: dict[str, Any] = {
        "importance": {value: chart(charts.importance, value) for value in charts.values(record)},
        "discoveries": chart(charts.discoveries, width=WIDTH / 2),
        "pictures": [],
    }
    if record.options.method == "tests":
        pictures["quantiles"] = chart(charts.quantiles, width=WIDTH / 2)
    else:
        pictures["correlations"] = chart(charts.correlations, width=WIDTH / 2)
        for plan in (Picture(part) for part in record.plan["parts"][:_PICTURED_PARTS] if part["folds"]):
            pictures["pictures"].append((image(plan.draw, height=plan.height), plan.caption()))
    if record.responses and response_chart.shown(record):
        pictures["grid"] = chart(response_chart.grid, height=response_chart.height(record))
    if record.question == "marginal" and not record.responses:
        pictures["volcano"] = chart(effect_charts.volcano, height=effect_charts.VOLCANO_HEIGHT)
    if record.effects.rows and not record.responses:
        pictures["forest"] = chart(effect_charts.forest, height=effect_charts.forest_height(record))
    if record.effects.curves:
        pictures["curves"] = image(
            lambda figure: effect_charts.curves(figure, record), height=effect_charts.curves_height(record)
        )
    if sites.by_effect(record.effects):
        pictures["site_forests"] = image(
            lambda figure: site_charts.forests(figure, record), height=site_charts.height(record)
        )
    if record.resolutions and locus_charts.regions(record):
        pictures["nested"] = image(
            lambda figure: locus_charts.nested(figure, record), height=locus_charts.height(record)
        )
    return pictures


def _typeset(formula: dict[str, Any]) -> str:
    from ckdsl.report.mathematics import typeset

    return typeset(formula["latex"], printable(formula["text"]))


def _visible(value: Any) -> Any:
    """Spell out control characters, with which a name could reorder or hide the text around it."""
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


@cache
def _environment() -> Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ckdsl.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        words=words,
        effects=effects,
        for_a_paper=for_a_paper,
        findings=findings,
        loci=loci,
        particulars=particulars,
        result_text=result_text,
        questions=questions,
        responses=responses,
        sites=sites,
        summary=summary,
        count=count,
        listing=listing,
        typeset=_typeset,
    )
    environment.filters["number"] = lambda value, form=",": "–" if value is None else format(value, form)
    return environment


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
