"""Whether a summary is of the columns that a model asks for, and coded as another site's is."""

from __future__ import annotations

from collections.abc import Sequence

from ckdsl.errors import DataError, did_you_mean, listing
from ckdsl.summaries.sums import COVARIATE, CURVE, LABEL, CodedColumn

SAME_MODEL = (
    "Every site must summarise with the same model, and a run may change only its groups and 'select'."
)


def require_same_columns(
    ours: Sequence[CodedColumn],
    here: str,
    theirs: Sequence[CodedColumn],
    there: str,
    *,
    of_model: bool = False,
) -> None:
    """Raise unless both have the same columns, roles, scales and shapes.

    `here` and `there` say whose they are. If `theirs` are those `of_model`, any of them may be a label.
    """
    by_name, names = {column.name: column for column in theirs}, [column.name for column in ours]
    lacking, further = [name for name in by_name if name not in names], [n for n in names if n not in by_name]
    for absent, where, owner, others in ((lacking, here, there, further), (further, there, here, lacking)):
        if absent:
            raise DataError(
                f"The columns differ: {owner} has {listing(absent)}, and {where} does not."
                f"{did_you_mean(absent[0], others)} Name the columns alike, or leave them out at every site "
                f"with 'except'. {SAME_MODEL}"
            )
    for column in ours:
        other = by_name[column.name]
        same_shape = column.shape == other.shape or (of_model and column.shape == LABEL != other.shape)
        if (column.role, column.scale) != (other.role, other.scale) or not same_shape:
            remedy = " Correct any text among its numbers." * (LABEL in (column.shape, other.shape))
            raise DataError(
                f"'{column.name}' is {_described(column)} in {here}, and {_described(other)} in {there}."
                f"{remedy} {SAME_MODEL}"
            )


def _described(column: CodedColumn) -> str:
    shape = {LABEL: "a label", CURVE: "a number with a curve"}.get(column.shape, "a number")
    return f"{shape} ({column.role}{f', as {column.scale}' if column.scale else ''})"


def require_same_coding(
    ours: Sequence[CodedColumn], here: str, theirs: Sequence[CodedColumn], there: str
) -> None:
    """Raise unless the same columns have the same knots, the same alleles, and the same tested levels."""
    by_name = {column.name: column for column in theirs}
    for column in ours:
        other, difference = by_name[column.name], None
        if column.knots != other.knots:
            difference = "other knots"
        elif column.role == COVARIATE and (odd := set(column.levels) ^ set(other.levels)):
            difference = f"other levels ({listing(sorted(map(level_name, odd)))})"
        elif column.alleles and other.alleles and column.alleles[0] != other.alleles[0]:
            difference = "its other allele counted"
        if difference:
            raise DataError(
                f"'{column.name}' has {difference} in {here} than in {there}. Summarise the rows of {here} "
                f"again, with --like {there} (like= in Python)."
            )


def require_same_response(ours: dict, here: str, theirs: dict, there: str) -> None:
    """Raise unless two descriptions are of one kind of response, with the same classes in the same order."""
    if (ours["kind"], ours["levels"]) != (theirs["kind"], theirs["levels"]):
        said = [
            each["kind"] + (f" ({listing(each['levels'])})" if each["levels"] else "")
            for each in (ours, theirs)
        ]
        raise DataError(
            f"The response '{ours['name']}' is {said[0]} in {here}, and {said[1]} in {there}. Record it "
            "alike at every site, and declare its kind."
        )


def level_name(level: str | None) -> str:
    """A level as a message has it."""
    return "an empty cell" if level is None else f"'{level}'"
