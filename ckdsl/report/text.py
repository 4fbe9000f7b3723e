"""What the commands other than `run` print."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

from ckdsl.errors import count, listing
from ckdsl.report import words
from ckdsl.report.summary import shorten
from ckdsl.report.terminal import fields, table

if TYPE_CHECKING:
    import pandas as pd

    from ckdsl.language.spec import SelectOptions

# A verdict on the rate rests on its standard error, which fewer replicates estimate too poorly.
_LEAST_REPLICATES = 20
# Why the rate may be above its target in a scenario of a calibration.
_CAUSES = {
    "shared": "the noise is alike within clusters or along the rows, which 'rows' can declare",
    "families": "relatives share their noise, which 'rows related' allows for",
    "recessive": "one homozygote has all the effect, which mlr(dominance = true) allows for",
    "confounded": "the leading components have an effect, and the columns that stand for them count as false",
}


def statistic_rows(statistic: dict[str, Any]) -> list[tuple[str, str | None]]:
    """Labelled rows for a sufficient statistic and each of its terms."""
    terms = [("", f"{term['text']}  [{words.big(term['size'])}]") for term in statistic["terms"]]
    return [
        ("Statistic T(X)", f"{words.sufficient(statistic)}, {words.big(statistic['size'])} numbers:"),
        *terms,
    ]


def assurance(facts: dict[str, Any]) -> list[tuple[str, str | None]]:
    """Labelled rows for the `guarantee` among the `facts`, what it assumes, and their `notes`."""
    return [
        ("Guarantee", words.guarantee(facts["guarantee"])),
        *words.assumptions(facts["guarantee"]),
        *(("Note", note) for note in facts["notes"]),
    ]


def explain(plan: dict[str, Any]) -> str:
    """What `explain` prints: the model, statistic and plan of each part, and then the guarantee."""
    opening = [
        ("Data", words.scope(plan)),
        ("Responses", words.responses(plan)),
        ("Resolutions", words.resolutions(plan)),
        ("Given", listing(plan["given"]) or None),
        ("Adjusted for", listing(plan["adjust"]) or None),
    ]
    sections = [opening]
    for part in plan["parts"]:
        declaration = textwrap.shorten(part["declaration"], 160, placeholder=" …")
        statistic = [
            ("Free parameters", words.big(part["free_parameters"])),
            *statistic_rows(part["statistic"]),
        ]
        rows = [
            ("Covariates", f"{words.columns(part)} ~ {declaration}"),
            ("Family", words.family(part)),
            *words.density(part),
            *([] if "features" in part else statistic),
            ("Kernel", words.kernel(part)),
            ("Conditions on", part["conditions_on"]["text"]),
            ("Algorithm", f"{part['algorithm']}: {part['reason']}"),
            *(("", f"{label.lower()}: {text}") for label, text in words.alternatives(part) if text),
            ("Plan", words.blocking(part, plan["tuned_on_data"])),
            *words.folds(part),
            ("Missing", words.missing(part)),
        ]
        sections.append(rows)
    closing = [
        *words.selection(plan),
        ("Untestable", listing(plan["untestable"], 12) or "none"),
        *assurance(plan),
    ]
    return "\n\n".join(map(fields, [*sections, closing]))


def pvalues(frame: pd.DataFrame, most: int) -> str:
    """The `most` smallest p-values, and any others that pass a correction."""
    facts, noun = frame.attrs, "group" if "columns" in frame else "column"
    ordered = frame.sort_values("p_value", kind="stable")
    holm, by, bh = (int((frame[column] <= 0.05).sum()) for column in ("p_holm", "p_by", "p_bh"))
    shown = ordered.head(max(most, holm, bh))
    columns = ["p_value", "p_holm", "p_by", "p_bh"]
    cells = [map("{:.3g}".format, shown[column]) for column in columns]
    directions = ("-?+"[sign + 1] for sign in shown["direction"])
    last = "direction"
    if names := facts["guarantee"].get("responses"):
        last, smallest = (
            "smallest for",
            shown[[f"p_value[{name}]" for name in names]].to_numpy().argmin(axis=1),
        )
        directions = (shorten(names[place], 24) for place in smallest)
    body = table(["name", *columns, last], zip(map(str, shown.index), *cells, directions, strict=True))
    if len(shown) < len(frame):
        body += f"\n  and {len(frame) - len(shown):,} larger; --out FILE or --format json has them all"
    details = [
        ("Response", words.response(facts["response"])),
        ("Untestable", listing(list(frame.index[~frame["testable"]])) or None),
        ("Left out", listing(facts["left_out"]) or None),
        ("Null", words.null(facts["guarantee"], noun)),
        *assurance(facts),
        ("Seed", str(facts["seed"])),
    ]
    passed = f"{holm:,} pass Holm's correction at 0.05 and {by:,} Benjamini–Yekutieli's"
    return f"Of {count(len(frame), noun)}, {passed}\n\n{body}\n\n{fields(details)}"


def estimate(value: float, error: float) -> str:
    """An estimate with its standard error, which a single replicate does not have."""
    return f"{value:.3f}" + ("" if math.isnan(error) else f" ± {error:.3f}")


def _options(facts: dict[str, Any]) -> SelectOptions:
    """The settings of the selection among the facts of a study."""
    from ckdsl.language.spec import SelectOptions

    return SelectOptions(**{key: facts[key] for key in facts.keys() & vars(SelectOptions())})


def calibration(frame: pd.DataFrame, facts: dict[str, Any]) -> str:
    """What `calibrate` prints: FDR and power in each scenario, and whether a rate is above its target."""
    header = ["scenario", "FDR", "power"]
    rows = [
        [row.scenario, estimate(row.fdr, row.fdr_se), estimate(row.power, row.power_se)]
        for row in frame.itertuples()
    ]
    if "noticed" in frame:
        header.append("screen notices")
        for cells, share in zip(rows, frame["noticed"], strict=True):
            cells.append(f"{share:.0%}")
    above_target = list(frame.scenario[frame.fdr - 2 * frame.fdr_se > facts["fdr"]])
    verdict = (
        f"The rate is above its target in: {listing(above_target)}."
        if above_target
        else "No rate is above its target by two standard errors."
    )
    if facts["replicates"] < _LEAST_REPLICATES:
        verdict, above_target = f"None: that takes at least {_LEAST_REPLICATES} replicates.", []
    verdict += "".join(f" In '{name}', {cause}." for name, cause in _CAUSES.items() if name in above_target)
    details = [
        ("Target", words.level(_options(facts))),
        ("Verdict", verdict),
        (
            "Response",
            f"{facts['response']}, planted: {count(facts['signals'], 'signal')} with "
            f"{facts['explained']:.0%} of the variance",
        ),
        ("Responses", f"any of {listing(facts['responses'])}" if "responses" in facts else None),
        ("Method", words.method(_options(facts))),
        ("Statistic", None if facts["method"] == "tests" else words.importance(_options(facts))),
        ("Replicates", f"{facts['replicates']:,}; ± is one standard error"),
        ("Seed", str(facts["seed"])),
    ]
    return f"{table(header, rows)}\n\n{fields(details)}"


def power(frame: pd.DataFrame, facts: dict[str, Any]) -> str:
    """What a power study prints: FDR and power for each method, number of rows and size of signal."""
    rows = (
        [
            row.method,
            f"{row.rows:,}",
            f"{row.amplitude:.3g}",
            f"{row.effect:.3g}",
            estimate(row.fdr, row.fdr_se),
            estimate(row.power, row.power_se),
        ]
        for row in frame.itertuples()
    )
    statistic = "the compiler's choice" if facts["statistic"] == "auto" else facts["statistic"]
    if facts["copies"] not in (None, 1):
        statistic += f", {facts['copies']} copies"
    target = words.level(_options(facts))
    if facts["estimated"] or not facts["offset"]:
        target += " (approximate)"
    details = [
        ("Covariates", facts["covariates"]),
        ("Response", f"{facts['response']}, {count(facts['signals'], 'signal')}"),
        ("Statistic", None if set(frame["method"]) == {"tests"} else statistic),
        ("Target", target),
        ("Replicates", f"{facts['replicates']:,}; ± is one standard error"),
        ("Seed", str(facts["seed"])),
    ]
    return f"{table(['method', 'rows', 'amplitude', 'effect', 'FDR', 'power'], rows)}\n\n{fields(details)}"


def _statistic_entry(entry: dict[str, Any]) -> str:
    at = f" at {entry['at']}" if entry["at"] else ""
    return f"{entry['columns']}{at}: {entry['value']:.6g}"


def check(facts: dict[str, Any]) -> str:
    """What `check` prints: a summary of the sufficient statistic's value, and then the test of fit."""
    rows: list[tuple[str, str | None]] = [
        row for statistic in facts["statistic"] for row in statistic_rows(statistic)
    ]
    for place, term in enumerate(facts["values"]):
        first = "; ".join(map(_statistic_entry, term["first"]))
        if term["size"] > 4:
            first += "; …"
        thin = f"; {term['thin_cells']:,} cells hold fewer than 5 rows" if term["thin_cells"] else ""
        summary = (
            f"{term['statistic']}: from {term['least']:.4g} to {term['most']:.4g}, median "
            f"{term['median']:.4g}{thin}"
        )
        rows += [
            ("" if place else f"On {facts['rows']:,} rows", summary),
            ("", f"  {first}"),
        ]
    rows += [("Thin strata", message) for message in facts["thin"]]
    verdict = "The model is REJECTED" if facts["rejected"] else "No evidence against the model"
    kind = "exact" if facts["exact"] else "approximate"
    if facts["copies"]:
        kind += f", from {facts['copies']:,} copies"
    outcome = [("Fit", f"{verdict} at level {facts['alpha']:g}: p = {facts['p_value']:.3g} ({kind})")]
    if facts["only_screened"] and not facts["rejected"]:
        outcome = [("Fit", "The screen found no dependence between the rows beyond what the model states.")]
    if not facts["tested"]:
        outcome = [("Fit", "Nothing could be tested on these rows, so p = 1 says nothing about the model.")]
    for finding in facts["findings"]:
        outcome += [("Finding", finding["message"]), ("  try", finding["suggestion"])]
    if facts["rejected"]:
        caution = (
            "A model revised after a check on the same rows is outside the guarantee. Revise it on other "
            "rows (unlabeled ones will do), or say so when you report."
        )
        outcome.append(("Caution", caution))
    outcome += [*(("Note", note) for note in facts["notes"]), ("Seed", str(facts["seed"]))]
    return f"{fields(rows)}\n\n{fields(outcome)}".lstrip("\n")
