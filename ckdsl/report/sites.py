"""The words and tables for a summary, and for each site's own effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ckdsl.errors import count, listing
from ckdsl.report import effects, words

if TYPE_CHECKING:
    from ckdsl.effects.estimates import EffectEstimates
    from ckdsl.summaries.sums import SiteSums

COLUMNS = ("name", "term", "site", "rows", "estimate", "low", "high", "scale", "heterogeneity")
MEANING = (
    "Each site's effect is from its own rows alone, and does not allow for the selection. "
    "A small p-value for their being alike (Cochran's Q) says that the effect differs between sites."
)


def findings(sums: SiteSums) -> list[str]:
    """What a site's screen saw, each with what to do."""
    return [
        f"{each.message} {'Try: ' * each.suggestion[:1].islower()}{each.suggestion}"
        for each in (sums.checks.findings if sums.checks else ())
    ]


def summary_fields(sums: SiteSums) -> list[tuple[str, str | None]]:
    """Labelled rows for what a summary holds, for a site to read before it sends one."""
    features = sum(column.size for column in sums.columns)
    curves = [column.name for column in sums.columns if column.knots]
    labels = [f"{column.name} ({len(column.levels)})" for column in sums.columns if column.levels]
    if sums.checks is None:
        screen = "none, so a run from it is never graded exact"
    else:
        kinds = listing([finding.kind for finding in sums.checks.findings])
        screen = f"saw {count(sums.checks.rows, 'row')}, and found {kinds or 'nothing against the model'}"
    return [
        (
            "Summary",
            f"{count(sums.rows, 'row')}; {count(len(sums.columns), 'column')} as "
            f"{count(features, 'feature')}",
        ),
        ("Response", words.response(sums.response) if sums.response else None),
        ("Curves", listing(curves, 8) or None),
        ("Labels", listing(labels, 8) or None),
        ("Left out", listing(sums.left_out, 8) or None),
        ("Screen", screen),
        (
            "Reveals",
            "the columns' names, levels and knots, and the features' means, spreads and correlations. "
            "Someone who has a person's values may tell from those whether that person is among the rows, "
            "and two summaries of nearly the same rows give away the rows in which they differ.",
        ),
    ]


def by_effect(estimated: EffectEstimates) -> list[tuple[dict[str, Any], list[dict[str, Any] | None]]]:
    """Each pooled effect with every site's own, or None where its rows show none. Empty for a single site."""
    own = [{(row["name"], row["term"]): row for row in site["effects"]} for site in estimated.sites]
    return [
        (row, [each.get((row["name"], row["term"])) for each in own]) for row in estimated.rows if own[1:]
    ]


def rows(estimated: EffectEstimates) -> list[dict[str, Any]]:
    """A row with the `COLUMNS` for each effect at each site that shows it."""
    return [
        own | {"site": site["name"], "rows": site["rows"], "heterogeneity": pooled["heterogeneity"]}
        for pooled, at_sites in by_effect(estimated)
        for site, own in zip(estimated.sites, at_sites, strict=True)
        if own
    ]


def side_by_side(estimated: EffectEstimates, most_sites: int) -> list[list[str]]:
    """A header, and for each effect the pooled estimate, the first sites', and their heterogeneity."""
    names = [site["name"] for site in estimated.sites[:most_sites]]
    return [["by site", "pooled", *names, "alike, p"]] + [
        [
            effects.title(pooled, of_line=True),
            *(effects.numbers(row)[0] if row else "–" for row in (pooled, *at_sites[:most_sites])),
            words.chance(pooled["heterogeneity"]) or "–",
        ]
        for pooled, at_sites in by_effect(estimated)
    ]


def differing(estimated: EffectEstimates) -> list[str]:
    """The findings whose effects plainly differ between the sites, by Bonferroni's rule at 0.05."""
    tested = [row for row in estimated.rows if row.get("heterogeneity") is not None]
    return list(dict.fromkeys(row["name"] for row in tested if row["heterogeneity"] * len(tested) <= 0.05))


def for_a_paper(estimated: EffectEstimates) -> list[str]:
    """The sentence of a methods section, if the run was from summaries."""
    if len(estimated.sites) < 2:
        return ["The analysis used only the observations' sums and cross-products."] * len(estimated.sites)
    return [
        f"The analysis used only the sums and cross-products of {len(estimated.sites):,} sites, each with a "
        "mean of its own."
    ]
