"""A site's screen of its own rows, with nothing in its findings that a row could be told from."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ckdsl.design.basis import AdditiveBasis, Flexibility
from ckdsl.design.inputs import PlainInputs
from ckdsl.design.terms import MOST_FREEDOM, MOST_LEVELS, Variable
from ckdsl.diagnostics.advice import ROW_KINDS, advise
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.rows import repeated_subjects
from ckdsl.diagnostics.screen import screen
from ckdsl.errors import listing
from ckdsl.procedures.response.score_tests import ScoreTests
from ckdsl.procedures.response.screen import ResidualScreen, leaks
from ckdsl.procedures.response.suited_tests import SuitedTests
from ckdsl.responses import Continuous
from ckdsl.study.additive import AdditiveStudy
from ckdsl.study.modelled import ModelledStudy
from ckdsl.study.rows import RowDesign
from ckdsl.summaries.coding import Coding, complete
from ckdsl.summaries.reading import Cells
from ckdsl.summaries.sums import COVARIATE, SiteChecks, SiteFinding

# The usual advice for these is a statement that a summary cannot serve.
_INDEPENDENT_ROWS = "A summary needs independent rows: keep one row of each, or their mean."
_FEW_VALUES = "Name them in 'given', or use '~ any'."


def screened(study: AdditiveStudy | ModelledStudy, coding: Coding, cells: Cells) -> SiteChecks:
    """What the rows of a `study` show against its model. Under `any`, that has the summed features."""
    if isinstance(study, ModelledStudy):
        rows, additive, departures = study.rows, None, screen(study, study.response().response)
        coarse = np.flatnonzero(np.concatenate([part.coarse for part in study.cells]))
        names = listing([study.layout.columns.covariates[j] for j in coarse])
        message = f"Columns that take only a few values are not Gaussian: {names}."
        findings = [SiteFinding("few_values", message, _FEW_VALUES)] if names else []
    else:
        rows, findings = int(complete(coding, cells).sum()), []
        departures, additive = _of_residuals(study, coding, cells)
    # A partner may be a level of a label, which need not have five complete rows. Its column is enough.
    departures = [
        replace(each, partners=tuple(name.partition(" = ")[0] for name in each.partners))
        for each in departures
    ]
    for finding in advise(departures, study.layout):
        message = finding["message"].removesuffix(f" ({finding['size']}).") + "."
        suggestion = _INDEPENDENT_ROWS if finding["kind"] in ROW_KINDS else finding["suggestion"]
        findings.append(SiteFinding(finding["kind"], message, suggestion))
    return SiteChecks(rows, tuple(findings), additive)


def _of_residuals(study: AdditiveStudy, coding: Coding, cells: Cells) -> tuple[list[Departure], float | None]:
    """The departures, and a p-value for the additive fit, to two digits."""
    whole, by_name = complete(coding, cells), {}
    for column in coding[:-1]:
        variable = Variable.of(cells[column.name][whole])
        by_name[column.name] = replace(
            variable, knots=column.knots, most_freedom=max(len(column.knots) - 1, 1)
        )
    outcome, layout = copy.copy(study.outcome), study.layout
    outcome.labeled = study.labeled.copy()
    outcome.labeled[study.labeled] = whole
    variables = tuple(by_name[name] for name in layout.columns.covariates)
    allowed_for = {each.name: by_name[each.name] for each in coding[:-1] if each.role != COVARIATE}
    study = replace(study, outcome=outcome, variables=variables, allowed_for=allowed_for, design=RowDesign())
    freedom = max(min(variable.most_freedom, MOST_FREEDOM) for variable in variables)
    basis = AdditiveBasis(
        variables,
        layout.units.of,
        allowed_for,
        [column.name for column in coding if column.knots],
        Flexibility(freedom, MOST_LEVELS),
        np.empty((study.labeled_rows, 0)),
    )
    if not len(basis.covariate):
        return [], None
    response = Continuous(cells[coding[-1].name].to_numpy()[whole]).rescaled()
    departures = ResidualScreen(study, basis, SuitedTests(study, basis))(response)
    if any(departure.kind in ROW_KINDS for departure in departures):
        return departures, None
    inputs = PlainInputs.of([*variables, *allowed_for.values()])
    scores = ScoreTests(basis, layout.units.of, study.design, inputs, response)
    chance = scores.chance_of_misfit(basis.project(response.targets())[1][:, 0])
    return leaks(study, response) or [*repeated_subjects(study), *departures], float(f"{chance:.2g}")
