"""Parts + row count -> verified plans, with the reasons behind them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ckdsl.compiler import colouring, gaussian_plans, rules
from ckdsl.compiler.part import Part
from ckdsl.compiler.plan import Plan
from ckdsl.compiler.request import Request, require_obeyed
from ckdsl.compiler.rules import Rule
from ckdsl.compiler.verify import verify
from ckdsl.compute import memory
from ckdsl.errors import PlanError, count

# Scores the candidate plans of part `i`; higher is better. It may look at the data through T(X) only.
PlanScorer = Callable[[int, Sequence[Plan]], Sequence[float]]

# A later, more elaborate candidate has to win by more than the noise in the scores.
_MARGIN = 0.005
_RELATIVE_MARGIN = 0.01  # On strongly dependent columns all scores are small, and so is their noise.
# A block of this many columns or fewer takes little more memory than the data that are already held.
_NARROW = 1_000


@dataclass(frozen=True)
class Verdict:
    """Whether an algorithm can be used for a part, and the reason."""

    algorithm: str
    accepted: bool
    reason: str


@dataclass(frozen=True)
class Choice:
    """The plan for one part. `candidates` has the method and the score of each plan that was compared."""

    plan: Plan
    reason: str
    verdicts: tuple[Verdict, ...]
    candidates: tuple[tuple[str, float], ...]


def choose(requests: Sequence[Request], score_plans: PlanScorer | None) -> tuple[Choice, ...]:
    """The best verified plan for each part. `score_plans` is called where there are several candidates.

    Without it, the first plan that tests the most columns will do.
    """
    requests = _scoped(requests)
    outcomes = [_apply_rules(request) for request in requests]
    obeyed = {
        key
        for (eligible, _), request in zip(outcomes, requests, strict=True)
        for key in eligible[0].obeys(request)
    }
    require_obeyed(requests[0].options, obeyed)
    return tuple(
        _best(request, eligible, verdicts, partial(score_plans, i) if score_plans else None)
        for i, (request, (eligible, verdicts)) in enumerate(zip(requests, outcomes, strict=True))
    )


def _table(request: Request) -> tuple[Rule, ...]:
    return rules.RULES[request.part.kernel.name]


def _scoped(requests: Sequence[Request]) -> list[Request]:
    """A stated algorithm binds the parts that can use it, and leaves the others to the compiler."""
    wanted = requests[0].options.algorithm
    applicable = [
        any(r.algorithm == wanted and r.verdict(request)[0] for r in _table(request)) for request in requests
    ]
    return [
        request
        if applies or not any(applicable)
        else replace(request, options=replace(request.options, algorithm="auto"))
        for request, applies in zip(requests, applicable, strict=True)
    ]


def _apply_rules(request: Request) -> tuple[list[Rule], list[Verdict]]:
    """The rules whose plans are compared, and every rule's verdict."""
    options = request.options
    if options.coupling == "antithetic" and request.part.copies > 1 and not request.part.rotates:
        raise request.refuse(
            "coupling", "Antithetic permutations come in pairs, so they make one copy. Remove it."
        )
    answers = [(rule, *rule.verdict(request)) for rule in _table(request)]
    relevant = {
        key for rule, accepted, _ in answers if accepted for key in rule.obeys(request)
    } & options.stated.keys()
    eligible: list[Rule] = []
    verdicts = []
    for rule, accepted, reason in answers:
        if accepted and options.algorithm not in ("auto", rule.algorithm):
            accepted, reason = False, f"the plan statement asks for {options.algorithm}"
        elif accepted and options.algorithm == "auto" and (unused := sorted(relevant - rule.obeys(request))):
            accepted, reason = False, f"it has no use for '{unused[0]}'"
        if accepted and (not eligible or (rule.also_tried and not options.paper and request.blocked is None)):
            eligible.append(rule)
        verdicts.append(Verdict(rule.algorithm, accepted, reason))
    if not eligible:
        raise _refusal(request, verdicts)
    return eligible, verdicts


def _refusal(request: Request, verdicts: Sequence[Verdict]) -> PlanError:
    part, wanted = request.part, request.options.algorithm
    if part.rotates and wanted in ("auto", "dense") and part.copies > 1:
        return _too_many_copies(
            request, rules.dense_rows(request), (request.rows - part.design) // part.size - 1
        )
    if part.rotates and wanted in ("auto", "dense"):
        by_tests = "select with method = tests; " if request.rows > part.size + part.design else ""
        return request.refuse(
            "algorithm",
            f"A dense Gaussian model of {count(part.size, 'column')} needs {rules.dense_rows(request):,} "
            f"rows ({rules.dense_formula(part)}), and there are {request.rows:,}. The ways out: "
            f"{by_tests}add {rules.dense_rows(request) - request.rows:,} rows, which may be unlabeled "
            "(--unlabeled); declare a sparse graph, such as precision = banded(2); test fewer columns; "
            "or accept an approximate guarantee with precision = estimated.",
        )
    usable = [rule.algorithm for rule in _table(request) if rule.verdict(request)[0]]
    if wanted == "auto":
        reasons = "; ".join(f"{v.algorithm}: {v.reason}" for v in verdicts)
        return request.refuse("algorithm", f"No algorithm obeys all of the plan statement ({reasons}).")
    reason = next(
        (v.reason for v in verdicts if v.algorithm == wanted), f"it is not for {part.spec.family.name} models"
    )
    remedy = f"Use {' or '.join(usable)}." if usable else "Leave the choice to the compiler."
    return request.refuse("algorithm", f"The algorithm '{wanted}' cannot be used: {reason}. {remedy}")


def _too_many_copies(request: Request, needed: int, most: int) -> PlanError:
    remedies = {0: "Declare a sparser graph, or", 1: "Use one copy, or"}
    fewer = remedies.get(max(most, 0), f"Use copies = {most} or fewer, or")
    return request.refuse(
        "",
        f"{request.part.copies} copies of these columns need {needed:,} rows, and there are "
        f"{request.rows:,}. {fewer} add rows, which may be unlabeled (--unlabeled).",
    )


def _require_rows_for_copies(request: Request, untestable: int) -> None:
    """Copies must not cost a column that one copy could test."""
    part = request.part
    one_copy = replace(request, part=replace(part, copies=1))
    fewest = min((len(plan.untestable) for plan in gaussian_plans.blocking(one_copy)), default=part.size)
    if untestable > fewest:
        colours = colouring.colour(part.unit_graph)

        def needed(copies: int) -> int:
            alone = replace(part, copies=copies).rows_alone
            return sum(int(alone[colours == colour].max()) for colour in range(colours.max() + 1))

        most = next((copies for copies in range(part.copies - 1, 1, -1) if needed(copies) <= request.rows), 1)
        if needed(part.copies) > request.rows:
            raise _too_many_copies(request, needed(part.copies), most)


def _candidates(request: Request, eligible: Sequence[Rule]) -> Iterator[Plan]:
    """The plans of the first rule, and those of any other that can make some."""
    yield from eligible[0].plans(request)
    for alternative in eligible[1:]:
        with suppress(PlanError):
            yield from list(alternative.plans(request))


def _best(
    request: Request,
    eligible: Sequence[Rule],
    verdicts: Sequence[Verdict],
    score_plans: Callable[[Sequence[Plan]], Sequence[float]] | None,
) -> Choice:
    """Of the plans that leave the fewest columns untestable, the first that scores about as well as any."""
    part = request.part
    plans = []
    for plan in _candidates(request, eligible):
        plans.append(plan)
        if score_plans is None and not len(plan.untestable):
            break
    fewest = min((len(plan.untestable) for plan in plans), default=part.size)
    if fewest and part.rotates and part.copies > 1 and request.blocked is None:
        _require_rows_for_copies(request, fewest)
    if fewest == part.size and request.blocked is None:
        least = part.rows_alone.min()
        raise request.refuse(
            "block_rows" if request.options.block_rows else "folds",
            f"No column can be tested: the smallest block needs {least:,} rows of one fold, and there are "
            f"{request.rows:,} in all. Add rows (unlabeled ones count), or declare a sparser graph.",
        )
    plans = list(
        {_fingerprint(plan): plan for plan in reversed(plans) if len(plan.untestable) == fewest}.values()
    )
    plans.reverse()
    scores = score_plans(plans) if score_plans and len(plans) > 1 and not request.options.paper else []
    top = max(scores, default=0)
    good_enough = max(top - _MARGIN, top * (1 - _RELATIVE_MARGIN))
    best = next((i for i, score in enumerate(scores) if score >= good_enough), 0)
    plan = plans[best]
    try:
        verify(part, plan, request.rows, _excused(request, plan))
    except PlanError as problem:
        raise request.refuse("blocking" if request.blocked else "folds", str(problem)) from None
    if part.rotates:
        width = max(int((fold.members.sizes + fold.boundary.sizes).max(initial=0)) for fold in plan.folds)
        require_memory(part, max(fold.rows for fold in plan.folds), width, plan.copies)
    reason = next(verdict.reason for verdict in verdicts if verdict.algorithm == plan.algorithm)
    compared = tuple(
        (f"{candidate.algorithm}: {candidate.method}", score)
        for candidate, score in zip(plans, scores, strict=False)
    )
    return Choice(plan, reason, tuple(verdicts), compared)


def _fingerprint(plan: Plan) -> bytes:
    return b"|".join(fold.members.items.tobytes() + fold.members.starts.tobytes() for fold in plan.folds)


def _excused(request: Request, plan: Plan) -> list[int]:
    """The columns that may stay blocked: those the search names, or in a user's plan only true hubs."""
    part = request.part
    if request.blocked is None:
        return list(plan.untestable)
    if not part.rotates:
        return []
    return list(np.flatnonzero(part.rows_alone[part.units] > request.rows // len(plan.folds)))


def require_memory(part: Part, rows: int, width: int, copies: int) -> None:
    """Refuse a Gaussian block of this `width` and so many `copies`, if it does not fit in memory."""
    # A block is worked on as three matrices of its rows by its width for itself and for each copy, and eight
    # square ones.
    needed = 8 * ((3 + 3 * copies) * rows * width + 8 * width**2)
    if width > _NARROW and needed > memory.available():
        raise PlanError(
            part.spec.law.span.locate(
                f"Working on {count(width, 'column')} together for {count(rows, 'row')} needs about "
                f"{needed / 2**30:,.0f} GB of memory, and this machine has "
                f"{memory.available() / 2**30:,.0f} GB. Declare a sparse graph, such as precision = "
                "banded(5), or split the columns into parts."
            )
        )
