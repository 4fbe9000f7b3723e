"""The guarantee of a run from summaries: what it assumes, and what was seen against that."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ckdsl.compute.workers import blas_threads
from ckdsl.diagnostics.screen import LEVEL
from ckdsl.errors import listing
from ckdsl.procedures.guarantee import Contradiction, Guarantee
from ckdsl.procedures.response.assumptions import NO_INTERACTIONS, shape_of
from ckdsl.responses import Continuous
from ckdsl.summaries.between import unequal_covariances
from ckdsl.summaries.covariance import OWN_ROWS
from ckdsl.summaries.models import is_additive
from ckdsl.summaries.study import SummedStudy
from ckdsl.summaries.sums import CURVE, SiteFinding

# The sites' p-values for the additive fit, combined by Fisher's rule, contradict it below this level. At five
# times that, where a run on the rows turns to flexible fits, the tests turn to lines.
_NOT_ADDITIVE, _DOUBTFUL = 0.01, 0.05
_OF_THE_FIT = {"variance", "interaction", "bend", "step", "confounder_bend"}
_GAUSSIAN = "Transform the response, or declare measured covariates gaussian, which assumes nothing of it."
_HEAVY_TAILS = (
    "The residuals of {} are far from normal, so the tests rest on the number of rows, and are approximate."
)


def guarantee(study: SummedStudy, *, knockoffs: bool) -> Guarantee:
    """The whole of it, as the screens came before the plan. `knockoffs` says whether any are drawn."""
    additive = is_additive(study.spec)
    conditions = (*(_of_response(study) if additive else _of_covariates(study)), *_of_sites(study))
    approximations, contradictions = list(_approximations(study)), []
    for finding, names in _findings(study).items():
        if finding.kind == "noise" and not knockoffs:
            approximations.append(_HEAVY_TAILS.format(listing(names)))
            continue
        advice = f"Try: {finding.suggestion}" if finding.suggestion[:1].islower() else finding.suggestion
        text = f"The rows of {listing(names)} contradict the model. {finding.message} {advice}"
        contradictions.append(Contradiction(finding.kind, text))
    contradictions += _not_additive(study) if additive else _other_covariances(study)
    return Guarantee(
        "response" if additive else "covariates", conditions, tuple(approximations), tuple(contradictions)
    )


def misfit_seen(study: SummedStudy) -> bool:
    """Whether the sites' rows cast doubt on an additive mean with one variance."""
    return any(finding.kind in _OF_THE_FIT for finding in _findings(study)) or _additive(study) < _DOUBTFUL


def _findings(study: SummedStudy) -> dict[SiteFinding, list[str]]:
    """Each finding, with the sites that made it."""
    names: dict[SiteFinding, list[str]] = {}
    for site in study.sites:
        for finding in site.sums.checks.findings if site.sums.checks else ():
            names.setdefault(finding, []).append(site.name)
    return names


def _additive(study: SummedStudy) -> float:
    checks = [site.sums.checks for site in study.sites if site.sums.checks]
    chances = [max(each.additive, 1e-300) for each in checks if each.additive is not None]
    return float(chdtrc(2 * len(chances), -2 * np.log(chances).sum())) if chances else 1.0


def _not_additive(study: SummedStudy) -> Iterator[Contradiction]:
    named = any(finding.kind == "interaction" for finding in _findings(study))
    if not named and _additive(study) < _NOT_ADDITIVE:
        message = (
            "The sites' rows contradict the model. Their residuals show that the effects do not simply add "
            "up."
        )
        yield Contradiction("interaction", f"{message} {_GAUSSIAN}")


def _other_covariances(study: SummedStudy) -> Iterator[Contradiction]:
    if len(study.sites) == 1:
        return
    with blas_threads(1):
        chance, columns = unequal_covariances(study.table, study.covariates, study.given)
    if chance < LEVEL:
        names = listing([study.layout.columns.covariates[j] for j in columns[:3]])
        yield Contradiction(
            "site_covariance",
            "The sums contradict the model. The covariates' covariance differs between the sites, most of "
            f"all for {names}. Check the units, analyse the sites apart, or use '~ any', which assumes "
            "nothing of it.",
        )


def _of_response(study: SummedStudy) -> Iterator[str]:
    numbers = [column for column in study.table.columns[:-1] if column.measured and not column.levels]
    freedom = max((column.size for column in numbers), default=1)
    yield (
        f"The response is a sum of one effect for each column: {shape_of(freedom)} for a number, and a value "
        "for each label."
    )
    if freedom > 1 and (fewer := [column.name for column in numbers if column.size < freedom]):
        yield f"The effect of {listing(fewer)} has fewer bends, or is a straight line."
    yield "No columns interact, but with the site." if study.allowances.differing else NO_INTERACTIONS
    unequal = study.allowances.unequal
    yield (
        "The noise is Gaussian, with one variance at each site, and independent between rows."
        if unequal
        else Continuous.model
    )


def _of_covariates(study: SummedStudy) -> Iterator[str]:
    columns = study.layout.columns
    if given := study.with_site(columns.conditions):
        yield (
            f"The covariates' means are linear in {listing(given)}, and their covariance does not change "
            "with that."
        )
    if len(study.layout.parts) > 1:
        yield "The parts are independent of one another, or jointly Gaussian."
    if columns.adjust:
        yield f"The covariates are independent of {listing(columns.adjust)}."


def _of_sites(study: SummedStudy) -> Iterator[str]:
    if len(study.sites) > 1:
        yield "No person is at two sites."
    if gapped := [site.name for site in study.sites if site.sums.gaps]:
        cause = "does not depend on its response" if is_additive(study.spec) else "is a matter of chance"
        yield f"Only the complete rows of {listing(gapped)} were summed. Whether a row is complete {cause}."
    if any(site.sums.response is None for site in study.sites):
        yield OWN_ROWS


def _approximations(study: SummedStudy) -> Iterator[str]:
    if unscreened := [site.name for site in study.sites if site.sums.checks is None]:
        yield (
            f"No screen has seen the rows of {listing(unscreened)}, so the guarantee is approximate at best."
        )
    curves = [column for column in study.table.columns if column.shape == CURVE and column.measured]
    if curves and not any(column.knots for column in curves):
        yield "The sums have only straight lines, and a curve that they miss could break the guarantee."
    if study.allowances.unequal:
        yield "The noise differs between the sites, so each is weighted by its own. That is approximate."
    if differing := study.allowances.differing:
        names = listing([study.table.columns[j].name for j in differing])
        yield (
            f"The effects of {names} differ between the sites, so each site has its own, and their average "
            "is tested. That is approximate."
        )
