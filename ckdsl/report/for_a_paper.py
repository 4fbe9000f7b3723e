"""A paragraph for a paper's methods section, made from the facts of a run, and the works that it cites."""

from __future__ import annotations

from collections.abc import Iterator

from ckdsl.analysis.record import Record
from ckdsl.design.splines import FREEDOM
from ckdsl.effects.rows import SEPARATED
from ckdsl.language.spec import CONDITIONAL
from ckdsl.procedures.several import merged
from ckdsl.report import effects, paper_data, questions, summary, words
from ckdsl.responses import KINDS, Continuous

# A reason that ends so says why a method is approximate, and not what it allowed for.
_ONLY_GRADES = ("the guarantee is approximate.", "signals were found.")

_WORKS = {
    "Barber and Candès 2015": (
        "Controlling the false discovery rate via knockoffs. Annals of Statistics 43, 2055."
    ),
    "Benjamini and Hochberg 1995": (
        "Controlling the false discovery rate: a practical and powerful approach to multiple testing. "
        "Journal of the Royal Statistical Society B 57, 289."
    ),
    "Benjamini and Yekutieli 2005": (
        "False discovery rate-adjusted multiple confidence intervals for selected parameters. Journal of "
        "the American Statistical Association 100, 71."
    ),
    "Candès, Fan, Janson and Lv 2018": (
        "Panning for gold: 'model-X' knockoffs for high dimensional controlled variable selection. "
        "Journal of the Royal Statistical Society B 80, 551."
    ),
    "Fithian and Lei 2022": (
        "Conditional calibration for false discovery rate control under dependence. Annals of Statistics "
        "50, 3091."
    ),
    "Gimenez and Zou 2019": (
        "Improving the stability of the knockoff procedure: multiple simultaneous knockoffs and entropy "
        "maximization. AISTATS."
    ),
    "Huang and Janson 2020": (
        "Relaxing the assumptions of knockoffs by conditioning. Annals of Statistics 48, 3021."
    ),
    "Janson and Su 2016": (
        "Familywise error rate control via knockoffs. Electronic Journal of Statistics 10, 960."
    ),
    "Lehmann and Romano 2005": (
        "Generalizations of the familywise error rate. Annals of Statistics 33, 1138."
    ),
    "Ren and Barber 2024": (
        "Derandomised knockoffs: leveraging e-values for false discovery rate control. Journal of the "
        "Royal Statistical Society B 86, 122."
    ),
    "Smyth 2004": (
        "Linear models and empirical Bayes methods for assessing differential expression in microarray "
        "experiments. Statistical Applications in Genetics and Molecular Biology 3, 3."
    ),
    "Spector and Fithian 2022": (
        "Asymptotically optimal knockoff statistics via the masked likelihood ratio. arXiv:2212.08766."
    ),
}
_STATISTICS = {
    "mlr": "the masked likelihood ratio (Spector and Fithian 2022)",
    "lasso": "the difference of the coefficients of a cross-validated lasso",
    "lasso_path": "the penalty at which a column enters the lasso path",
    "ridge": "the difference of the coefficients of a ridge regression",
    "marginal": "the difference of the partial correlations with the response",
    "forest": "the difference of the importances in a random forest",
}


def paragraph(record: Record) -> str:
    """What was tested, how, and under which guarantee."""
    sentences = [*paper_data.sentences(record), _model(record), *_allowances(record)]
    sentences += [*_method(record), *_pooling(record), *_guarantee(record)]
    if record.effects.rows:
        sentences += _effects(record)
    if record.effects.treatment:
        sentences.append(_treatment(record))
    seed = f" (seed {record.seed})" if words.is_random(record) else ""
    return " ".join([*sentences, f"The analysis used ckdsl {record.versions['ckdsl']}{seed}."])


def references(record: Record) -> list[str]:
    """The works that the `paragraph` cites, in the order of the alphabet."""
    text = paragraph(record)
    return [f"{key[:-5]} ({key[-4:]}). {work}" for key, work in _WORKS.items() if key in text]


def _regression(record: Record) -> str:
    """The regression of each response, by its usual name."""
    names = []
    for own in record.responses or [record]:
        name = KINDS[own.response["kind"]].regression
        if own.effects.sites:
            name = Continuous.regression
        elif own.row_design.matched:
            name = f"{'stratified' if 'events' in own.response else 'conditional'} {name}"
        elif len(own.response["levels"] or ()) > 2 and not KINDS[own.response["kind"]].ranked:
            name = f"{name} of each class against the largest"
        names.append(name)
    return words.joined(list(dict.fromkeys(names)))


def _allowances(record: Record) -> list[str]:
    """What the tests found in the residuals, and allowed for."""
    each = record.responses or [record]
    return list(merged([own.response["name"] for own in each], map(_adapted, each)))


def _adapted(record: Record) -> Iterator[str]:
    if (found := record.adaptations) is None or record.effects.sites:
        # These have it only among the reasons for their grade.
        yield from (text for text in record.guarantee["approximations"] if not text.endswith(_ONLY_GRADES))
        return
    if found.curved:
        yield (
            f"The residuals showed curves in {words.joined(found.curved)}, which were given splines of "
            f"{FREEDOM} degrees of freedom."
        )
    if found.flexible:
        yield (
            "The residuals suggested that the effects were not additive, so the tests allowed for "
            "interactions, steps and a curved link."
        )
    if found.robust and record.question == CONDITIONAL:
        yield "The tests used robust variances."
    if found.changing:
        yield (
            f"The hazards were not proportional in {words.joined(found.changing)}, so the other variables "
            "were tested within strata of that."
        )


def _pooling(record: Record) -> list[str]:
    if not record.responses:
        return []
    sentences = []
    if record.options.uses_knockoffs:
        sentences.append("The responses shared the knockoffs, and their statistics were added up.")
    if record.options.method != "knockoffs":
        sentences.append("Each variable's tests for the responses were combined into one p-value.")
    return [*sentences, "The same level held for each response's own selection, separately."]


def _model(record: Record) -> str:
    parts = record.plan["parts"]
    if phrases := questions.of(record.guarantee):
        return phrases.paper + (
            f" The model was {_regression(record)}." if record.question == "modifiers" else ""
        )
    if words.on_response(record.guarantee):
        freedom = parts[0]["features"]["spline_freedom"]
        shape = "a line" if freedom == 1 else f"a natural spline of {freedom} degrees of freedom"
        return (
            f"The response was modelled by {_regression(record)}, with {shape} for each numeric variable "
            "and indicators for categories; nothing was assumed of the variables' distribution."
        )
    estimated = any(part["graph"]["estimated"] or part["graph"].get("flanked") for part in parts)
    laws = list(dict.fromkeys(summary.shorten(part["declaration"], 80) for part in parts))
    return (
        f"The variables were modelled as {words.joined(laws, 4)}, and inference was conditional on that "
        "model's sufficient statistic, so that its parameters were not estimated (Huang and Janson 2020)."
    ) + " Its graph or its order was estimated from the same variables." * estimated


def _method(record: Record) -> list[str]:
    fdr, kfwer, additive = record.options.fdr, record.options.kfwer, words.on_response(record.guarantee)
    level = (
        f"a {kfwer}-familywise error rate of {fdr:g}" if kfwer else f"a false discovery rate of {fdr:g}"
    ) + (", at each width separately" if record.resolutions else "")
    if record.options.method == "tests":
        tests = (
            "Each variable was given a test of its own"
            if additive
            else "Each variable was given a conditional randomisation test"
        )
        if kfwer:
            rule = "a step-down rule (Lehmann and Romano 2005)"
        elif record.calibrated:
            rule = "a step-up rule (Benjamini and Hochberg 1995) with calibration (Fithian and Lei 2022)"
        else:
            rule = "a step-up rule (Benjamini and Hochberg 1995)"
        tests = tests.replace("variable", "group") if record.groups else tests
        return [f"{tests}, and selections were made by {rule} at {level}."]
    origin = "Barber and Candès 2015" if additive else "Candès, Fan, Janson and Lv 2018"
    origin += "; Janson and Su 2016" if kfwer else ""
    statistic = _STATISTICS.get(record.options.statistic, record.options.statistic)
    statistic += ", allowing for dominance" if record.options.dominance else ""
    sentences = [
        f"Selections were made by the knockoff filter ({origin}) at {level}. The statistic was {statistic}."
    ]
    if record.options.min_w:
        sentences.append(f"Statistics under {record.options.min_w:g} in size were set to 0.")
    if record.options.copies > 1:
        sentences.append(
            f"Each variable had {record.options.copies} simultaneous knockoffs (Gimenez and Zou 2019)."
        )
    if record.options.draws > 1:
        sentences.append(
            f"{record.options.draws} draws were combined through e-values (Ren and Barber 2024)."
        )
    if record.options.method == "both":
        sentences.append(
            "The filter had four fifths of that level, and its selections were joined with those of "
            "conditional tests under Bonferroni's correction at the other fifth."
        )
    return sentences


def _guarantee(record: Record) -> list[str]:
    guarantee = record.guarantee
    if guarantee["grade"] == "exact":
        return ["Under these assumptions, the error control is exact in finite samples."]
    if guarantee["grade"] == "approximate" and (planted := guarantee["planted"]):
        misfit = "The error control is approximate, and diagnostics showed a misfit of the estimated model."
        if planted["rate"] is None:
            return [misfit]
        measured = f"With signals planted on the same variables, the error rate was {planted['rate']:.2f}"
        revised = ", after the grouping or the components were revised" if planted["revision"] else ""
        return [misfit, f"{measured} (standard error {planted['error']:.2f}){revised}."]
    if guarantee["grade"] == "approximate":
        return ["The error control is approximate, and diagnostics showed nothing against its assumptions."]
    return ["Diagnostics contradicted these assumptions, so the error rate may be well above its target."]


def _effects(record: Record) -> Iterator[str]:
    estimated = record.effects
    scales = words.joined([f"{scale}s" for scale in dict.fromkeys(row["scale"] for row in estimated.rows)])
    how = f"Effects ({scales}) were estimated by {_regression(record)}"
    columns = {
        "all": "on all the variables",
        "selected": "on the selected variables",
        "none": "on each variable by itself",
        "given": "on each variable by itself",
    }[effects.allows_for(record)]
    if "difference" in record.table:
        how, columns = "Effects were differences between the classes' means,", "for each variable by itself"
    intervals = f"{effects.level(estimated)} intervals"
    if estimated.descriptive:
        yield f"{how} {columns}, with descriptive {intervals}."
    else:
        yield (
            f"{how} {columns}, with {intervals} that hold the false coverage rate at "
            f"{estimated.missed_share:g} (Benjamini and Yekutieli 2005)."
        )
    if estimated.curved:
        yield (
            "A curved effect was summarised by the slope of the best straight line, unless it changed "
            "direction."
        )
    if any(row["copies"] for row in estimated.rows):
        yield "Near copies within a group were given one joint effect."
    if any(SEPARATED in note for note in estimated.notes):
        yield (
            "Where a variable separated the outcomes, a normal prior of standard deviation 2.5 kept the "
            "estimates finite."
        )


def _treatment(record: Record) -> str:
    arms = record.effects.treatment
    adjusted = ", without and with adjustment for the variables" * any(
        arm["allows_for"] == "all" for arm in arms
    )
    return (
        f"The overall effect of {arms[0]['name']} was estimated by {_regression(record)}{adjusted}, with "
        "95% intervals."
    )
