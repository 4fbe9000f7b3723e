"""The models that sums can serve, and for each of the others the nearest that they can."""

from __future__ import annotations

from dataclasses import replace

from ckdsl.compiler import kernels
from ckdsl.compiler.density.cache import derivation
from ckdsl.compiler.graph import Graph
from ckdsl.errors import ModelError
from ckdsl.language.columns import Columns
from ckdsl.language.laws import ANY
from ckdsl.language.spec import CONDITIONAL, GraphSpec, PartSpec, Spec
from ckdsl.language.syntax import Node, Word, spell
from ckdsl.responses import Continuous, Response
from ckdsl.summaries.sums import ADJUSTED, COVARIATE, CURVE, GIVEN, LINE, CodedColumn


def is_additive(spec: Spec) -> bool:
    """Whether the guarantee rests on the response, as under `any`, and not on Gaussian covariates."""
    return spec.parts[0].family is ANY


def needs_rows(place: Node, what: str, nearest: str) -> ModelError:
    """The refusal of `what`, with the `nearest` model that a summary can serve."""
    return place.error(f"{what} needs the rows, and a summary has only their sums. {nearest}")


def summable(spec: Spec) -> Spec:
    """The model as sums can serve it, or a refusal.

    A complete graph with a free mean contains every declared graph and mean, so it takes their place.
    """
    law, rows = spec.parts[0].law, spec.rows
    if spec.response is None:
        raise ModelError(f"{spec.source.label}: a summary has the response. Add a line: response COLUMN")
    if len(spec.responses) > 1 or not isinstance(spec.response.column, Word):
        raise spec.responses[-1].column.error("A summary has one response. Give each a model of its own.")
    if spec.question != CONDITIONAL:
        raise needs_rows(law, f"The question '{spec.question}'", "Ask the conditional one.")
    if spec.treatment:
        nearest = f"Write 'given {spell(spec.treatment.text)}' to allow for it, or test it as a covariate."
        raise needs_rows(spec.treatment, "A treatment's overall effect", nearest)
    if rows.matched:
        nearest = f"Write 'given {spell(rows.matched.text)}' if each set has five rows or more."
        raise needs_rows(rows.matched, "To compare within matched sets", nearest)
    if rows.dependence:
        nearest = "Remove this, and keep one row of each cluster, family or series, or their mean."
        raise needs_rows(rows.dependence, "To allow for dependence", nearest)
    if rows.weight:
        nearest = "Remove this, and name in 'given' the columns by which the sample was drawn."
        raise needs_rows(rows.weight, "The variance of a weighted fit", nearest)
    if spec.components:
        nearest = (
            "Remove it, as each column is tested given all the others, or give the components as columns."
        )
        raise needs_rows(law, "'given components'", nearest)
    if spec.response.settings.get("scale") == "ranks":
        raise needs_rows(spec.response.columns[0], "To rank the response", "Use scale = log, or no scale.")
    for key, word in spec.response.others.items():
        nearest = (
            "Make one number of it at each site, such as a rate, or whether the event came by a fixed time."
        )
        raise needs_rows(word, f"A response with its {key}", nearest)
    if spec.response.kind:
        require_one_number(spec, spec.response.kind, None)
    return replace(spec, parts=tuple(map(_dense, spec.parts)))


def _dense(part: PartSpec) -> PartSpec:
    if part.shares:
        nearest = "Remove the scale, and give the logarithms of the shares as columns."
        raise needs_rows(part.law, "To thin counts to one total", nearest)
    if part.ranks:
        raise needs_rows(part.law, "To rank the columns", "Declare gaussian or lognormal, or '~ any'.")
    if part.family is ANY:
        return part
    if not part.family.graph_option or part.family.discrete or not _rotates(part):
        raise needs_rows(part.law, f"The family {part.family.name}", "Declare all the covariates '~ any'.")
    return replace(part, graph=GraphSpec("complete", part.law.span), mean=None)


def _rotates(part: PartSpec) -> bool:
    derived = derivation(part.family, False)
    return bool(derived.transform) and kernels.ROTATION.obstacle(derived, False, Graph(2, None)) is None


def require_one_number(spec: Spec, kind: type[Response], levels: list[str] | None) -> None:
    """Refuse a response whose `kind` sums cannot serve. Its `levels` are given once they are known."""
    assert spec.response is not None
    word = spec.response.columns[0]
    if not kind.directed and len(levels or ()) > 2:
        raise needs_rows(word, "A response of several classes", "Take one class against the others.")
    if is_additive(spec) and not kind.gaussian_noise:
        nearest = (
            f"Declare measured covariates gaussian, which takes any response. Or write 'response "
            f"{spell(word.text)} ~ {Continuous.kind}' to fit it by least squares."
        )
        raise needs_rows(word, f"Under 'any', the likelihood of this {kind.kind} response", nearest)


def as_asked(spec: Spec, columns: Columns) -> list[CodedColumn]:
    """Each column but the response with the role, the shape and the scale that the model gives a number."""
    smooth = spec.parts[0].effects == "smooth"
    asked = [
        CodedColumn(name, COVARIATE, CURVE if smooth else LINE, _scale(part))
        for part, names in zip(spec.parts, columns.parts, strict=True)
        for name in names
    ]
    for role, names in ((GIVEN, columns.given), (ADJUSTED, columns.adjust)):
        asked += [
            CodedColumn(name, role, CURVE if smooth or name in columns.smooth else LINE) for name in names
        ]
    return asked


def _scale(part: PartSpec) -> str | None:
    transform = None if part.family is ANY else derivation(part.family, False).transform
    return None if transform is None or transform.tree == "xj" else transform.text.replace("[i,j]", "")
