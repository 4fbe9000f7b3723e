"""A paragraph for a paper's methods section, made from the facts of a run, and the works that it cites."""

from __future__ import annotations

from ckdsl.analysis.record import Record
from ckdsl.errors import count
from ckdsl.report import loci, questions, sites, summary, words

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
    sentences = [*_data(record), *sites.for_a_paper(record.effects), *_rows(record), _model(record)]
    sentences += [*_method(record), *_pooling(record), *_guarantee(record)]
    if record.effects.rows:
        sentences.append(_effects(record))
    seed = (
        ""
        if record.options.method == "tests" and words.on_response(record.guarantee)
        else f" (seed {record.seed})"
    )
    return " ".join([*sentences, f"The analysis used ckdsl {record.versions['ckdsl']}{seed}."])


def references(record: Record) -> list[str]:
    """The works that the `paragraph` cites, in the order of the alphabet."""
    text = paragraph(record)
    return [f"{key[:-5]} ({key[-4:]}). {work}" for key, work in _WORKS.items() if key in text]


def _joined(names: list[str], most: int = 8) -> str:
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _data(record: Record) -> list[str]:
    plan, response = record.plan, record.response
    tested = count(sum(len(part["columns"]) for part in plan["parts"]), "variable")
    if record.width:
        widths = [loci.width(resolution.width) for resolution in record.at_each_width]
        tested += f", in windows of width {_joined(widths)},"
    elif record.groups:
        tested += f", in {count(len(record.groups), 'group')},"
    design = record.row_design
    of_rows = (*design.clusters, design.matched, design.strata)
    allowed = [name for name in record.allowed_for if name not in of_rows]
    purpose, given = (
        "for association with",
        f"each conditional on all the others{f' and on {_joined(allowed)}' * bool(allowed)}",
    )
    if record.question == "marginal":
        given = "each by itself" + (f", adjusted for {_joined(allowed)}" if allowed else "")
    elif record.question == "modifiers" and (arms := record.effects.treatment):
        scales = " or ".join(dict.fromkeys(arm["scale"] for arm in arms))
        purpose = f"as modifiers of the effect of {arms[0]['name']}, as a {scales}, on".replace(
            "a odds", "an odds"
        )
    observations = count(record.labeled_rows, "observation")
    named = _joined([f"{one['name']} ({one['kind']})" for one in response.get("each", [response])])
    named = f"any of {named}" if record.responses else named
    return [f"We tested {tested} {purpose} {named} in {observations}, {given}."]


def _pooling(record: Record) -> list[str]:
    if not record.responses:
        return []
    sentences = []
    if record.options.uses_knockoffs:
        sentences.append("The responses shared the knockoffs, and their statistics were added up.")
    if record.options.method != "knockoffs":
        sentences.append("Each variable's tests for the responses were combined into one p-value.")
    return [*sentences, "The same level held for each response's own selection, separately."]


def _rows(record: Record) -> list[str]:
    design, sentences = record.row_design, []
    clusters = _joined(design.clusters)
    if design.pooled:
        sentences.append(f"The rows of each {design.pooled} were averaged into one observation.")
    if design.matched and design.matched not in design.clusters:
        sentences.append(
            f"Comparisons were made within the sets of {design.matched}, each with its own baseline."
        )
    if design.related:
        sentences.append("Families were inferred from the genotypes, and comparisons were made within them.")
    elif design.serial:
        within = f" within each {clusters}" if clusters else ""
        sentences.append(f"Serial dependence along {design.time or 'the rows'}{within} was allowed for.")
    elif clusters and words.on_response(record.guarantee):
        strata = f", within the strata of {design.strata}," if design.strata else ""
        sentences.append(f"Clustering by {clusters}{strata} was allowed for.")
    elif clusters:
        sentences.append(f"Comparisons were made within clusters of {clusters}.")
    if design.weight:
        sentences.append(f"Observations had the sampling weights {design.weight}.")
    return sentences


def _model(record: Record) -> str:
    parts = record.plan["parts"]
    if phrases := questions.of(record.guarantee):
        return phrases.paper
    if words.on_response(record.guarantee):
        freedom = parts[0]["features"]["spline_freedom"]
        shape = "a line" if freedom == 1 else f"a natural spline of {freedom} degrees of freedom"
        return (
            f"The response was modelled as additive, with {shape} for each numeric variable and indicators "
            "for categories; nothing was assumed of the variables' distribution."
        )
    laws = list(dict.fromkeys(summary.shorten(part["declaration"], 80) for part in parts))
    return (
        f"The variables were modelled as {_joined(laws, 4)}, and inference was conditional on that model's "
        "sufficient statistic, so that its parameters were not estimated (Huang and Janson 2020)."
    )


def _method(record: Record) -> list[str]:
    fdr, kfwer, additive = record.options.fdr, record.options.kfwer, words.on_response(record.guarantee)
    level = (
        f"a {kfwer}-familywise error rate of {fdr:g}" if kfwer else f"a false discovery rate of {fdr:g}"
    ) + (", at each width separately" if record.resolutions else "")
    if record.options.method == "tests":
        tests = (
            "Each was given a test of its own"
            if additive
            else "Each was given a conditional randomisation test"
        )
        if kfwer:
            rule = "a step-down rule (Lehmann and Romano 2005)"
        elif record.calibrated:
            rule = "a step-up rule (Benjamini and Hochberg 1995) with calibration (Fithian and Lei 2022)"
        else:
            rule = "a step-up rule (Benjamini and Hochberg 1995)"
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


def _effects(record: Record) -> str:
    effects = record.effects
    level = f"{100 * effects.level:.4g}% intervals"
    if effects.allows_for == "given":
        return (
            f"Effects were estimated for each variable by itself, with {level} that hold the false coverage "
            f"rate at {effects.missed_share:g} (Benjamini and Yekutieli 2005)."
        )
    if effects.descriptive:
        return f"Effects were estimated by regression on the selected variables, with descriptive {level}."
    return (
        f"Effects were estimated by regression on all the variables, with {level} that hold the false "
        f"coverage rate at {effects.missed_share:g} (Benjamini and Yekutieli 2005)."
    )
