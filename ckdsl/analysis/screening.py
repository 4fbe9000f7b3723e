"""The guarantee after the screen has looked at the data."""

from __future__ import annotations

from typing import Any

from ckdsl.diagnostics import advice, screen
from ckdsl.response import Response
from ckdsl.study.additive import Features
from ckdsl.study.guarantee import for_response, with_caveats
from ckdsl.study.study import Study


def screened(
    guarantee: dict[str, Any],
    study: Study,
    response: Response | None = None,
    features: Features | None = None,
) -> dict[str, Any]:
    """Under `any`, it is the `response` and its `features` that are screened."""
    if features is None or response is None:
        found = screen.screen(study)
    else:
        guarantee = for_response(guarantee, response.kind)
        found = screen.screen_additive(
            study, features, response.values if response.kind == "continuous" else None
        )
    findings = advice.advise(found, study.layout)
    return with_caveats(guarantee, advice.caveats(findings)) | {
        "contradicted": [one["kind"] for one in findings]
    }
