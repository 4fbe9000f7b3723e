"""Statements -> a checked model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ckdsl.errors import Error, ModelError, did_you_mean
from ckdsl.language import families, limits, values
from ckdsl.language.confounders import confounders
from ckdsl.language.laws import GRAM_STATISTICS, Graphs, check_part
from ckdsl.language.parser import parse
from ckdsl.language.questions import QUESTIONS, asking, only_tests
from ckdsl.language.rows import check_rows
from ckdsl.language.spec import (
    CONDITIONAL,
    GroupSpec,
    MissingCodes,
    PlanOptions,
    ResponseSpec,
    SelectStatement,
    Spec,
)
from ckdsl.language.syntax import (
    Argument,
    Call,
    Items,
    MissingIn,
    ModelText,
    Node,
    Statement,
    Word,
    is_rest,
    leaves,
)
from ckdsl.responses import KINDS

STATISTICS = ("lasso", "mlr", "lasso_path", "ridge", "marginal", "forest")
METHODS = ("knockoffs", "tests", "both")
KNOCKOFF_SETTINGS = ("statistic", "offset", "draws", "copies")
# What the compiler chooses, where it is not stated or says auto.
CHOSEN = ("method", "statistic", "copies", "min_w", "dominance")
NO_KFWER_FOR_BOTH = "method = both controls the false discovery rate only. For kfwer, use tests or knockoffs."
ONLY_TESTS = (
    "Under 'any', knockoffs need independent rows that count alike, so only tests can allow for this. Use "
    "method = tests."
)
ALGORITHMS = ("auto", "dense", "blocking", "expanding", "refined", "scip", "permutation")


def _one_of(what: str, *choices: str) -> Callable[[Node], str]:
    return partial(values.choice, choices=choices, what=what)


def _rate(node: Node) -> float:
    if not 0 < (rate := values.number(node)) < 1:
        raise node.error("The rate must lie between 0 and 1: write 0.1 for 10%.")
    return rate


def _blocking(node: Node) -> tuple[Node, ...]:
    if not isinstance(node, Items) or not node.items:
        raise node.error("Expected one set of blocked columns for each fold: [[x1, x3], [x2, x4]].")
    return tuple(map(values.columns, node.items))


def _statistic(node: Node) -> str:
    return values.choice(node.name if isinstance(node, Call) else node, STATISTICS, "statistic")


def _least_evidence(node: Node) -> float:
    if (least := values.number(node)) < 0:
        raise node.error("This is a size of W, so it cannot be negative. Write 0 to keep every W.")
    return least


_MLR: dict[str, Callable[[Node], Any]] = {"min_w": _least_evidence, "dominance": values.truth}
_PLAN: dict[str, Callable[[Node], Any]] = {
    "algorithm": _one_of("algorithm", *ALGORITHMS),
    "preset": _one_of("preset", "paper"),
    "search": _one_of("search", "auto", "ordered", "random", "min_degree", "colouring"),
    "folds": partial(values.whole, most=limits.FOLDS),
    "block_rows": partial(values.whole, least=3),
    "blocking": _blocking,
    "s": _one_of("rule for s", "auto", "sdp", "asdp", "equi", "mvr", "maxent"),
    "solver": _one_of("solver", "auto", "cvxpy"),
    "coupling": _one_of("coupling", "auto", "independent", "antithetic"),
    "rounds": values.whole,
    "steps": partial(values.whole, most=limits.STEPS),
    "fold_rows": partial(values.whole, least=2),
}
_SELECT: dict[str, Callable[[Node], Any]] = {
    "method": _one_of("method", "auto", *METHODS),
    "fdr": _rate,
    "statistic": _statistic,
    "offset": partial(values.whole, least=0, most=1),
    "draws": partial(values.whole, most=limits.DRAWS),
    "copies": partial(values.whole, most=limits.COPIES),
    "kfwer": partial(values.whole, most=limits.COLUMNS),
    "seed": partial(values.whole, least=0, most=2**128 - 1),
}


def _select(bound: Mapping[str, Node]) -> dict[str, Any]:
    """The values of the keys of `select` and of the statistic's own arguments, but for those that say auto.

    A setting of knockoffs that stands with no `method` asks for knockoffs.
    """
    nodes = {key: node for key, node in bound.items() if key in _SELECT}
    if isinstance(call := bound.get("statistic"), Call):
        nodes |= values.bind(call.name, call.arguments, list(_MLR) if call.name.text == "mlr" else [])
    stated = {
        key: (_SELECT | _MLR)[key](node)
        for key, node in nodes.items()
        if key not in CHOSEN or not values.is_auto(node)
    }
    if "method" not in bound and stated.keys() & KNOCKOFF_SETTINGS:
        stated["method"] = "knockoffs"
    return stated


def check(source: ModelText, graphs: Mapping[str, Any], question: str | None = None) -> Spec:
    """Parse a model and check each statement. `graphs` and any `question` were passed from Python."""
    written: dict[str, list[Statement]] = defaultdict(list)
    for statement in parse(source):
        written[statement.keyword].append(statement)
    for keyword in ("id", "treatment", "encoding"):
        if len(written[keyword]) > 1:
            line = written[keyword][0].span.line
            raise written[keyword][1].error(f"There is already a '{keyword}' on line {line}. Keep one.")

    def arguments(keyword: str) -> list[Argument]:
        return [argument for statement in written[keyword] for argument in statement.arguments]

    def columns(keyword: str) -> tuple[Node, ...]:
        return tuple(values.columns(s.subject) for s in written[keyword] if s.subject)

    scope = Graphs(arguments("graph"), graphs)
    known = families.declared(written["family"], families.built_in())
    plan = values.bind("plan", arguments("plan"), list(_PLAN))
    select = values.bind("select", arguments("select"), [*_SELECT, "question"])
    stated = _select(select)
    given, adjust = (confounders(written[keyword]) for keyword in ("given", "adjust"))
    responses = tuple(map(_response, written["response"]))
    spec = Spec(
        source=source,
        parts=tuple(
            check_part(s.subject, s.law, scope, known) for s in written["covariates"] if s.subject and s.law
        ),
        response=next(iter(responses), None),
        responses=responses,
        given=given.columns,
        adjust=adjust.columns,
        smooth=given.smooth + adjust.smooth,
        components=given.components,
        knockoff_settings=tuple(key for key in stated if key in KNOCKOFF_SETTINGS),
        rows=check_rows(written["rows"]),
        labels=columns("labels"),
        groups=_groups(arguments("group")),
        treatment=next(map(values.one_column, columns("treatment")), None),
        encoding=next((_encoding(s.subject or s) for s in written["encoding"]), None),
        key=next(map(values.one_column, columns("id")), None),
        plan=_plan(plan),
        select=SelectStatement(**stated),
        missing=tuple(code for s in written["missing"] if not isinstance(s, MissingIn) for code in _codes(s)),
        missing_in=tuple(
            MissingCodes(_codes(s), values.columns(s.columns))
            for s in written["missing"]
            if isinstance(s, MissingIn)
        ),
    )
    if not spec.parts:
        raise ModelError(
            f"{source.label}: the model tests no columns. Add a line such as: covariates rest ~ gaussian"
        )
    if spec.select.kfwer and (spec.select.draws > 1 or spec.select.offset == 0):
        raise select["kfwer"].error("kfwer uses one draw and has no offset. Remove 'draws' and 'offset'.")
    if spec.select.kfwer and spec.select.method == "both":
        raise select["kfwer"].error(NO_KFWER_FOR_BOTH)
    for key in ("folds", "block_rows", "search") if spec.plan.blocking else ():
        if key in spec.plan.stated and (key != "folds" or spec.plan.folds != len(spec.plan.blocking or ())):
            raise plan[key].error(f"'blocking' already fixes the folds and their blocks. Remove '{key}'.")
    if (
        spec.rows.related
        and spec.rows.dependence
        and (len(spec.parts) > 1 or spec.parts[0].family.support != "states")
    ):
        raise spec.rows.dependence.error(
            "Families are inferred from genotypes, so the model needs one part, of markers, such as "
            "markov(order = estimated). For other columns, name the families: rows clustered(family)."
        )
    if spec.select.dominance and not any(
        part.family.support == "states" and not part.dosages for part in spec.parts
    ):
        raise select["statistic"].error(
            "Dominance needs called genotypes, in a family of states such as markov. Remove it."
        )
    written_question = (
        values.choice(select["question"], QUESTIONS, "question") if "question" in select else CONDITIONAL
    )
    if written_question != CONDITIONAL and spec.select.method not in (None, "tests"):
        raise select["question"].error(only_tests(written_question))
    if question is not None and question not in QUESTIONS:
        hint = did_you_mean(str(question), QUESTIONS)
        raise Error(f"Unknown question {question!r}.{hint} Choose from: {', '.join(QUESTIONS)}.")
    if (question := question or written_question) != CONDITIONAL:
        return asking(spec, question)
    if any(part.effects for part in spec.parts):
        return _for_any(spec, select)
    if unsound := spec.rows.weight or (spec.rows.dependence if spec.rows.serial else None):
        raise unsound.error(
            "A declared model of the covariates has no sound method for "
            f"{'weights' if spec.rows.weight else 'a series'}. Use '~ any' with method = tests."
        )
    if spec.rows.within:
        raise spec.rows.within.error(
            "A declared model of the covariates has no sound method for a survey's strata. Use '~ any' with "
            "method = tests."
        )
    return spec


def _encoding(node: Node) -> str:
    name = values.word(node, "the name of an encoding, such as cp1250,").text
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise node.error(f"Unknown encoding '{name}'. Use a name such as cp1250, latin1 or gbk.") from None
    return name


def _codes(statement: Statement) -> tuple[str, ...]:
    cells = values.cells(
        statement.subject or statement, 'spellings of a missing cell, such as [-9, unknown, "n.d."],'
    )
    return tuple(cell.text.strip() for cell in cells)


def not_by_gram(statistic: str) -> str:
    """Why `any` refuses this statistic."""
    return (
        f"Under 'any', a statistic may read the data only through their Gram matrix, and {statistic} reads "
        f"the rows. Use one of: {', '.join(GRAM_STATISTICS)}."
    )


def _for_any(spec: Spec, select: Mapping[str, Node]) -> Spec:
    if len(spec.parts) > 1:
        raise spec.parts[1].law.error(
            "'any' assumes nothing of the columns, so it cannot stand beside another part. List them all in "
            "one 'covariates' statement."
        )
    if spec.needs_tests and spec.select.method not in (None, "tests"):
        if "method" in select:
            raise spec.needs_tests.error(ONLY_TESTS)
        spec = replace(spec, select=replace(spec.select, method=None))
    if spec.select.statistic not in (None, *GRAM_STATISTICS):
        raise select["statistic"].error(not_by_gram(spec.select.statistic))
    return spec


def _plan(bound: Mapping[str, Node]) -> PlanOptions:
    options = {key: _PLAN[key](node) for key, node in bound.items()}
    return PlanOptions(
        **options, stated={key: node.span for key, node in bound.items() if options[key] != "auto"}
    )


def settings(source: ModelText) -> tuple[PlanOptions | None, dict[str, Any]]:
    """A statement with keys of both `plan` and `select`, as a plan if it has any, and the others' values."""
    bound = values.bind("a method", parse(source)[0].arguments, [*_PLAN, *_SELECT])
    plan = {key: node for key, node in bound.items() if key in _PLAN}
    return _plan(plan) if plan else None, _select(bound)


def _response(statement: Statement) -> ResponseSpec:
    column = values.columns(statement.subject or statement)
    for leaf in filter(is_rest, leaves(column)):
        values.one_column(leaf)
    if statement.law is None:
        return ResponseSpec(column)
    name, arguments = values.head(statement.law, "a kind of response")
    kind = KINDS[values.choice(name, KINDS, "kind of response")]
    keys = [*kind.other_columns, *dict(kind.settings)]
    bound = values.bind(name, arguments, keys, positional=min(1, len(keys)), required=kind.columns - 1)
    others = {key: values.one_column(bound[key]) for key in kind.other_columns if key in bound}
    if "trials" in keys and len(others) != 1:
        raise statement.law.error(
            f"Name the column of either the trials or the failures: {name.text}(trials = n), or "
            f"{name.text}(failures = controls)."
        )
    for key in others.keys() & {"event", "failures"} if not isinstance(column, Word) else ():
        raise others[key].error(f"Each response has its own {key}. Write a 'response' line for each.")
    stated = {key: _setting(bound[key], key, takes) for key, takes in kind.settings if key in bound}
    return ResponseSpec(column, kind, others, stated)


def _setting(node: Node, key: str, takes: Any) -> Any:
    if takes is str:
        return values.word(node, "a value of the column").text
    if takes is not list:
        return values.choice(node, takes, key)
    items = node.items if isinstance(node, Items) else ()
    texts = [values.word(item, "a class's name").text for item in items]
    if len(set(texts)) < max(len(texts), 2):
        raise node.error("List two classes or more, each once, from the lowest: [low, mid, high].")
    return texts


def _groups(arguments: Sequence[Argument]) -> tuple[GroupSpec, ...]:
    groups = tuple(map(_group, arguments))
    if len(groups) > 1 and any(group.kind != "named" for group in groups):
        raise groups[1].span.error("A model has one grouping rule, or named groups, but not both or several.")
    return groups


def _group(argument: Argument) -> GroupSpec:
    if argument.key is not None:
        return GroupSpec("named", argument.span, name=argument.key, columns=values.columns(argument.value))
    name, arguments = values.head(argument.value, "blocks(k), by(...), window(...) or NAME = COLUMNS")
    rules = {"blocks": ["k"], "by": ["attribute"], "window": ["attribute", "width"], "correlated": ["r"]}
    keys = rules[values.choice(name, rules, "grouping rule")]
    bound = values.bind(name, arguments, keys, positional=len(keys), required=len(keys))
    if name.text == "blocks":
        return GroupSpec("blocks", argument.span, values.whole(bound["k"], 1, limits.COLUMNS))
    if name.text == "correlated":
        if not 0 < (r := values.number(bound["r"])) < 1:
            raise bound["r"].error("A correlation lies between 0 and 1, such as 0.7.")
        return GroupSpec("correlated", argument.span, r)
    widest, *finer = _widths(bound["width"]) if "width" in bound else [1]
    attribute = values.word(bound["attribute"], "an attribute's name")
    return GroupSpec(name.text, argument.span, widest, attribute, finer=tuple(finer))


def _widths(node: Node) -> list[float]:
    """One width, or several of which each divides the one before, so that their windows nest."""
    widths: list[float] = []
    for item in node.items if isinstance(node, Items) and node.items else [node]:
        if (width := values.number(item)) <= 0:
            raise item.error("A window's width must be positive.")
        if widths and width >= widths[-1]:
            raise item.error("List the widths from the widest, each once: [1000000, 100000].")
        if widths and round(widths[-1] / width, 9) % 1:
            raise item.error(
                f"Narrow windows have to lie within wide ones, so each width must divide the one before. "
                f"{widths[-1] / max(2, round(widths[-1] / width)):.12g} does."
            )
        widths.append(width)
    return widths
