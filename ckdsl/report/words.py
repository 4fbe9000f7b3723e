"""Phrases that the text, LaTeX and HTML reports share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ckdsl.errors import count, listing
from ckdsl.report import questions

if TYPE_CHECKING:
    from ckdsl.analysis.facts import RowStatements
    from ckdsl.analysis.record import Record
    from ckdsl.language.spec import SelectOptions

_ALL_FOLDS, _FIRST_FOLDS = 5, 3
_DESCRIBED = 8


def big(number: int | str | None) -> str:
    """A count that may be infinite (None), or so large that it is stored as text."""
    if number is None:
        return "no finite number"
    if isinstance(number, str):
        return f"about {number}"
    return f"{number:,}" if number < 10**15 else f"about 1e{math.log10(number):.0f}"


def scope(plan: dict[str, Any]) -> str:
    """The numbers of columns, groups, rows and copies that a plan is for."""
    columns = count(sum(len(part["columns"]) for part in plan["parts"]), "column")
    groups = f" in {count(plan['groups'], 'group')}" if plan["groups"] else ""
    copies = f", {plan['copies']} copies" if plan["copies"] > 1 else ""
    unlabeled = plan["rows"] - (plan["labeled_rows"] or plan["rows"])
    return (
        f"{columns}{groups}, {count(plan['rows'], 'row')}"
        + (f" ({unlabeled:,} unlabeled)" if unlabeled else "")
        + copies
    )


def resolutions(plan: dict[str, Any]) -> str | None:
    """The windows at each width, if a plan has several widths."""
    if len(windows := plan["windows"]) < 2:
        return None
    sizes = ", ".join(f"{count(one['groups'], 'window')} of {one['width']:,.12g}" for one in windows)
    return f"{sizes}. Each width has a plan and a guarantee of its own; this is the widest's."


def responses(plan: dict[str, Any]) -> str | None:
    """The responses of a plan, if it has several."""
    if not (names := plan["guarantee"].get("responses")):
        return None
    return (
        f"{listing(names, 12)}. Each has a selection of its own, and their evidence is added up for another."
    )


def family(part: dict[str, Any]) -> str:
    """A part's family, with its graph or its features, and its states."""
    from ckdsl.language.families import built_in

    # The first release's records have no density, and only built-in families.
    title = part["density"]["title"] if "density" in part else built_in()[part["family"]].title
    facts = [title]
    graph, states = part["graph"], part["states"]
    if (features := part.get("features")) and not features["held"]:
        facts.append("each is taken by itself, as a line or as its levels")
    elif features:
        shape = (
            "lines"
            if features["spline_freedom"] == 1
            else f"splines of {features['spline_freedom']} degrees of freedom"
        )
        facts.append(
            f"{count(features['count'], 'feature')} ({shape}, and indicators), with "
            f"{count(features['held'], 'dimension')} projected out"
        )
    elif graph.get("flanked"):
        facts.append("of estimated order; the statistic below is that of its first order")
        if graph.get("twins"):
            facts.append(f"a column with an r² of {graph['twins']:g} to another unit's stays in place")
    elif graph["edges"] or part["free_parameters"] is not None:
        edges = count(graph["edges"], "edge")
        if graph["complete"] and graph["edges"]:
            facts.append("every pair joined")
        else:
            facts.append(f"{edges}, estimated" if graph["estimated"] else edges)
    if states:
        number = states["most"] if states["most"] == states["fewest"] else f"up to {states['most']}"
        order = "" if states["most"] < 3 else " in order" if states["ordered"] else ", unordered"
        declared = f" ({listing(states['declared'])})" if states["declared"] else ""
        facts.append(
            f"dosages, as {number} states" if states.get("dosages") else f"{number} states{order}{declared}"
        )
        if states["strata"] > 1:
            facts.append(f"free to differ over {states['strata']:,} strata")
    return "; ".join(facts)


def density(part: dict[str, Any]) -> list[tuple[str, str]]:
    """The density as it was written, and what of it is not the statistic."""
    declared = part.get("density")
    if declared is None:
        return []
    lines = [("" if place else "Log-density", line) for place, line in enumerate(declared["lines"])]
    return lines + (
        [("Base measure", declared["base_measure"].replace("i,", ""))] if declared["base_measure"] else []
    )


def kernel(part: dict[str, Any]) -> str | None:
    """The kernel that redraws a part, and what it keeps; None if it has no density or is only tested."""
    declared = None if part["algorithm"] == "tests" else part.get("density")
    onto = (
        f", which maps the support '{declared['support']}' onto the reals"
        if declared and declared["transform"]
        else ""
    )
    return declared and f"{declared['kernel']}: it keeps {declared['keeps']}{onto}"


def sufficient(statistic: dict[str, Any]) -> str:
    """What to call a statistic: minimal sufficient, or only sufficient if it may not be minimal."""
    return "minimal sufficient" if statistic.get("minimal", True) else "sufficient"


def columns(part: dict[str, Any]) -> str:
    """The names of a part's columns, or the first two and the last of many."""
    names = part["columns"]
    return ", ".join(names) if len(names) < 5 else f"{names[0]}, {names[1]}, …, {names[-1]} ({len(names):,})"


def alternatives(part: dict[str, Any]) -> list[tuple[str, str]]:
    """A label and a text for each reason why other algorithms were refused, and for those that were not."""
    others = [rule for rule in part["rules"] if rule["algorithm"] != part["algorithm"]]
    reasons = dict.fromkeys(rule["reason"] for rule in others if not rule["accepted"])
    return [
        ("Not " + " or ".join(rule["algorithm"] for rule in others if rule["reason"] == reason), reason)
        for reason in reasons
    ] + [("Also valid", ", ".join(rule["algorithm"] for rule in others if rule["accepted"]))]


def blocking(part: dict[str, Any], tuned_on_data: bool) -> str | None:
    """How a part's blocks were chosen, and the settings with which they are redrawn; None if they are not."""
    if part["algorithm"] == "tests":
        return None
    settings = [part["method"]]
    if len(part["candidates"]) > 1:
        basis = "fitted to the statistic" if tuned_on_data else "with a nominal correlation of 0.5"
        settings[0] += f" (the best of {len(part['candidates'])} plans on trial data {basis})"
    if part["s"]:
        settings.append(f"s by {part['s']}" + (" through cvxpy" if part["solver"] == "cvxpy" else ""))
    if part["s_halved"]:
        settings.append(f"s halved for {count(len(part['s_halved']), 'non-Gaussian column')}")
    if part["steps"]:
        settings.append(count(part["steps"], "Metropolis step"))
    return "; ".join([*settings, f"{part['coupling']} coupling"])


def folds(part: dict[str, Any]) -> list[tuple[str, str]]:
    """A label and a description for each fold, or for the first few of many."""
    all_folds = part["folds"]
    if part["algorithm"] == "scip":
        return [("Folds", f"{len(all_folds):,} of at most {all_folds[0]['rows']} rows, nothing blocked")]
    lines = []
    for number, fold in enumerate(all_folds if len(all_folds) <= _ALL_FOLDS else all_folds[:_FIRST_FOLDS], 1):
        names = fold["blocked"]
        more = ", …" if len(names) > 3 else ""
        blocked = f"{len(names):,} blocked ({', '.join(names[:3])}{more})"
        lines.append(
            (
                f"Fold {number}",
                f"{count(fold['rows'], 'row')}; {count(fold['blocks'], 'block')} of up to "
                f"{fold['largest_block']:,}, boundary up to {fold['largest_boundary']:,}; "
                f"{blocked if fold['blocked'] else 'none blocked'}",
            )
        )
    if len(lines) < len(all_folds):
        lines.append(("", f"and {len(all_folds) - len(lines):,} more folds"))
    return lines


def missing(part: dict[str, Any]) -> str | None:
    """What a part's missing cells cost in rows; None if no block is affected."""
    shares = sorted(block["share_of_rows"] for fold in part["folds"] for block in fold["incomplete_blocks"])
    if not shares:
        return None
    return (
        f"{count(part['missing_cells'], 'cell')}; {count(len(shares), 'block')} affected, using "
        f"{shares[0]:.1%} of the rows at worst and {shares[len(shares) // 2]:.1%} at the median"
    )


def guarantee(facts: dict[str, Any]) -> str:
    """The grade of a guarantee, with what it depends on or with its reasons."""
    if facts["grade"] == "contradicted":
        return f"CONTRADICTED. {' '.join(facts['caveats'])}"
    if facts["grade"] == "approximate":
        return f"approximate. {' '.join(facts['caveats'])}"
    if on_response(facts):
        return (
            "exact, if the response is continuous and additive, with independent Gaussian noise of one "
            "variance."
        )
    return "exact, if the declared model holds."


def on_response(facts: dict[str, Any]) -> bool:
    """Whether a guarantee rests on a model of the response."""
    return facts["rests_on"] == "response"


def contradictions(facts: dict[str, Any]) -> list[str]:
    """Those of a guarantee's caveats in which the data speak against it."""
    return [text for text in facts["caveats"] if text not in facts["approximations"]]


def assumptions(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled rows for what a guarantee assumes, beyond that the model is true and was fixed beforehand."""
    rows = [("Rests on", "the response, not on the covariates.")] * (
        on_response(facts) and not questions.of(facts)
    )
    return rows + [
        ("" if place else "Assumes", text) for place, text in enumerate(assumed(facts, "conditions"))
    ]


def assumed(facts: dict[str, Any], key: str = "assumptions") -> list[str]:
    """A guarantee's assumptions or its conditions.

    Earlier releases listed products that they allowed for, and still said that there were none.
    """
    products = any("these products are allowed for" in text for text in facts["approximations"])
    return [
        text.replace("No columns interact", "No other columns interact") if products else text
        for text in facts[key]
    ]


def graded_statement(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled rows for a run's guarantee: what is bounded and how surely, and then the reasons."""
    statement = {
        "exact": f"{facts['statement']} That bound is {guarantee(facts)}",
        "approximate": facts["statement"]
        + ("" if facts["planted"] else " Nothing was seen against its assumptions."),
        "contradicted": f"CONTRADICTED. {facts['statement']}",
    }[facts["grade"]]
    return [
        ("Guarantee", statement),
        *(("Caveat", text) for text in contradictions(facts)),
        *(("Approximate", text) for text in facts["approximations"]),
    ]


def null(facts: dict[str, Any], unit: str) -> str:
    """What makes a `unit` (a column or a group) null under a guarantee, and so its selection false."""
    if phrases := questions.of(facts):
        meaning = phrases.null
    elif on_response(facts):
        meaning = "it adds nothing to the response's mean beyond all the others, as they are recorded"
    else:
        meaning = "the response is independent of it, given all the others"
    if facts.get("responses"):
        together = "the responses together are independent of it, given all the others"
        meaning = f"for every response, {meaning}" if on_response(facts) else together
    return f"A {unit} is null, and to select it is false, if {meaning}."


def conditional(record: Record) -> str:
    """What a finding is conditional on, and what it is not."""
    others = f"the other tested {'groups' if record.groups else 'columns'}" + (
        f", and {listing(record.allowed_for)}" if record.allowed_for else ""
    )
    if record.question == "marginal":
        others = f"{listing(record.allowed_for)}, and no tested column" if record.allowed_for else "nothing"
    left_out = record.left_out
    return f"{others}." + (f" Left out, and so not allowed for: {listing(left_out)}." if left_out else "")


def response(described: dict[str, Any]) -> str:
    """The response's name and kind, with the details that its kind gives."""
    from ckdsl.responses import KINDS

    if each := described.get("each"):
        return listing(list(map(response, each)), _DESCRIBED)
    kind = described["kind"] + (", inferred from its values" if described["inferred"] else "")
    details = [kind, *KINDS[described["kind"]].details(described)]
    return f"{described['name']} ({'; '.join(details)})"


def kind(described: dict[str, Any]) -> str:
    """A response's kind, with any scale or exposure. Its `outcomes` are told apart."""
    from ckdsl.responses import KINDS

    details = [] if outcomes(described) else KINDS[described["kind"]].details(described)
    return ", ".join([described["kind"], *["inferred"] * described["inferred"], *details])


def outcomes(described: dict[str, Any]) -> list[str]:
    """The event and its count, or the classes and their sizes, as phrases. A measurement has none."""
    from ckdsl.responses import KINDS

    if each := described.get("each"):
        counted = [f"for {one['name']}, {', '.join(own)}" for one in each if (own := outcomes(one))]
        return [*counted[:2], *[f"and so for {len(counted) - 2:,} more"] * (len(counted) > 2)]
    levels, counts = described["levels"], described.get("counts")
    details = [
        text for text in KINDS[described["kind"]].details(described) if not text.startswith("direction")
    ]
    if "events" in described:
        return details
    if "successes" in described:
        return [f"{described['name']} {details[0]}: {details[1]}"]
    if not levels:
        return []
    if len(levels) == 2:
        return [
            f"{count(counts[1], 'event') if counts else 'the event is'} where {described['name']} is "
            f"{levels[1]}"
        ]
    if not counts:
        return details
    order = "from the lowest, " if KINDS[described["kind"]].ranked else ""
    return [order + listing([f"{level} ({size:,})" for level, size in zip(levels, counts, strict=True)], 8)]


def design(rows: RowStatements) -> str:
    """How the rows arose, as a phrase; empty if they are independent and count alike."""

    def sets(label: str, noun: str) -> str:
        return f"{count(rows.sizes[label], noun) if label in rows.sizes else noun + 's'} of {label}"

    pieces = [f"in {sets(rows.matched, 'matched set')}"] if rows.matched else []
    if clusters := [sets(label, "cluster") for label in rows.clusters if label != rows.matched]:
        pieces.append(f"in {' and '.join(clusters)}" + (f" within {rows.strata}" if rows.strata else ""))
    pieces += ["in families that the genotypes show"] * rows.related
    pieces += [f"a series along {rows.time or 'the rows'}"] * rows.serial
    return ", ".join(pieces + [f"weighted by {rows.weight}"] * bool(rows.weight))


def joined(names: list[str], most: int = 8) -> str:
    """The first `most` names as in prose: a, b and c."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def with_article(noun: str) -> str:
    """A noun after "a" or "an"."""
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def selection(plan: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled rows for what was chosen, the least that the method can select, and what else might suit."""
    account = plan["selection"]
    others = "".join(
        f" Or method = {other['method']}: {other['reason']}." for other in account["alternatives"]
    )
    chosen = [
        (
            "" if place else "Chosen",
            f"{choice['setting']} = {str(choice['value']).lower()}: {choice['reason']}",
        )
        for place, choice in enumerate(account.get("choices", ()))
    ]
    return [*chosen, ("Method", f"{account['text'][0].upper()}{account['text'][1:]}.{others}")]


def method(options: SelectOptions, facts: dict[str, Any] | None = None) -> str:
    """How a run selected, for the question of the guarantee whose `facts` these are."""
    if options.method == "tests":
        phrases = questions.of(facts or {})
        tests = phrases.tests if phrases else "conditional tests"
        return f"{tests}, then a step-{'down' if options.kfwer else 'up'} rule"
    if options.method == "both":
        return "the knockoff filter at four fifths of the level, and Bonferroni's rule for tests at one fifth"
    return "the knockoff filter"


def is_random(record: Record) -> bool:
    """Whether the seed may have had a part in a run."""
    return record.options.method != "tests" or not on_response(record.guarantee) or bool(record.responses)


def threshold(record: Record) -> str:
    """What a unit had to reach."""
    if record.threshold is None:
        return "none"
    if record.options.method == "tests":
        return f"p ≤ {record.threshold:.3g}"
    return f"{'e-value' if record.options.draws > 1 else 'W'} ≥ {record.threshold:.4g}"


def chance(value: float | None) -> str:
    """A p-value or a q-value, or nothing where there is none."""
    if value is None or math.isnan(value):
        return ""
    return f"{value:.3f}" if value >= 0.001 else f"{value:.1e}"


def importance(options: SelectOptions) -> str:
    """The importance statistic, with the numbers of draws and copies."""
    copies = options.copies
    name = options.statistic + (" with dominance" if options.dominance else "")
    phrase = f"{name}, {count(options.draws, 'draw')}"
    if copies > 1:
        phrase += f" of {copies} simultaneous copies"
    if options.min_w:
        phrase += f"; a W under {options.min_w:g} in size counts as 0"
    return phrase


def level(options: SelectOptions) -> str:
    """The error rate that is controlled, and its level."""
    return f"{options.kfwer}-familywise error {options.fdr:g}" if options.kfwer else f"FDR {options.fdr:g}"


def headline(record: Record) -> str:
    """How many of the tested units were selected, and at what level."""
    what = count(len(record.table), "group" if record.groups else "column")
    if record.resolutions:
        what += f" of width {record.width:,.12g}"
    asked = {"marginal": ", each by itself", "modifiers": ", as modifiers of the treatment"}.get(
        record.question, ""
    )
    if record.responses:
        asked += f", for any of {len(record.responses):,} responses"
    return f"Selected {len(record.selected):,} of {what} at {level(record.options)}{asked}"
