"""What the model leaves open, chosen with a reason: the method, the copies, the statistic and the guards.

No choice reads the response's values. Where the guarantee is exact, they read only the model, the numbers of
rows, the pattern of missing cells and the counts of each column's states, which no swap changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ckdsl.compiler.layout import Layout
from ckdsl.errors import count
from ckdsl.language.spec import CONDITIONAL, SelectOptions, SelectStatement, Spec

# A weak signal has to beat all its copies. That costs little with four rows for each unit, or among fifty
# units or fewer, where one copy's floor of ten findings would be a fifth of them.
_ROWS_PER_UNIT, _FEW_UNITS = 4, 50
# Enough to select one unit at a rate of 0.1. Time and memory grow in proportion to the copies.
_MOST_COPIES = 10
# Beside tests, which find the lone signals, five copies let the filter select three units, and two seven.
_COPIES_BESIDE_TESTS, _COPIES_OF_WIDE_TABLES = 5, 2
# With fewer rows for each unit, five copies cost many weak signals more power than they give a few. Loci are
# seldom many, so markers keep the five. docs/power.md has the figures.
_WIDE_ROWS_PER_UNIT = 2
# Ten copies of the first number of cells take seconds, and five of the second take minutes.
_CHEAP_CELLS, _LARGE_CELLS = 2e7, 1e9
# min_w is the W of a unit whose odds of having an effect are these. Less is next to no evidence.
_LEAST_ODDS = 0.06
# Markers are twins from this r². To hold them costs power, so it is done only if this share of the markers
# has one in another unit. With many copies the filter can select a twin alone; tests seldom do, and so bear
# more of them. The shares were set on the genotypes of docs/real-data.md.
TWINS, _MANY_TWINNED, _MANY_TWINNED_FOR_TESTS = 0.95, 0.3, 0.6


@dataclass(frozen=True)
class ChosenSetting:
    """The `value` that the compiler gave a `setting`, and the `reason`."""

    setting: str
    value: Any
    reason: str


class Genotypes(Protocol):
    """What the guards for genotypes ask of the cells."""

    def three_genotypes(self) -> bool:
        """Whether many markers have heterozygotes and both homozygotes."""

    def twinned(self, least: float) -> float:
        """The share of the common markers that have at `least` this r² with one in another unit."""


@dataclass(frozen=True)
class Situation:
    """All that a choice may depend on.

    Attributes
    ----------
    spec, layout
        The model, and its columns and units.
    rows : int
        The rows that have a response.
    allows_copies : callable
        Whether so many copies can be planned, and cost no column the test that one copy would give it.
    allows_tests : callable
        Whether any unit can be tested by itself.
    markers : Genotypes or None
        The cells, if there are data and they are genotypes.
    """

    spec: Spec
    layout: Layout
    rows: int
    allows_copies: Callable[[int], bool]
    allows_tests: Callable[[], bool]
    markers: Genotypes | None = None

    @property
    def modelled(self) -> bool:
        """Whether the covariates have a declared model, as opposed to `any`."""
        return bool(self.layout.parts)

    @property
    def cells(self) -> int:
        """The size of the table of covariates."""
        return self.rows * len(self.layout.units.of)

    @property
    def roomy(self) -> bool:
        """Whether many copies cost little power and little time."""
        units = len(self.layout.units.names)
        return self.cells <= _CHEAP_CELLS and (units <= _FEW_UNITS or self.rows >= _ROWS_PER_UNIT * units)

    @property
    def shape(self) -> str:
        """The rows and the units, for a reason."""
        return f"{count(self.rows, 'row')} for {count(len(self.layout.units.names), 'unit')}"


def affordable_copies(cells: int) -> int:
    """The most copies that the compiler takes of so many cells."""
    if cells <= _CHEAP_CELLS:
        return _MOST_COPIES
    return _COPIES_BESIDE_TESTS if cells <= _LARGE_CELLS else _COPIES_OF_WIDE_TABLES


def choose(stated: SelectStatement, situation: Situation) -> tuple[SelectOptions, list[ChosenSetting]]:
    """All the settings of a selection, and the choices among them that were not `stated`."""
    choices: list[ChosenSetting] = []

    def settle(setting: str, rule: Callable[..., tuple[Any, str]], *settled: Any) -> Any:
        """The stated value, or else the `rule`'s. That gives no reason if there was nothing to choose."""
        if (value := getattr(stated, setting)) is None:
            value, reason = rule(situation, *settled)
            choices.extend([ChosenSetting(setting, value, reason)] if reason else [])
        return value

    method = settle("method", _method, stated)
    if method == "tests":
        twins = settle("twins", _twins, method)
        return SelectOptions(stated.fdr, method, kfwer=stated.kfwer, twins=twins), choices
    statistic = settle("statistic", _statistic)
    copies = settle("copies", _copies, stated, method)
    options = SelectOptions(
        fdr=stated.fdr,
        method=method,
        statistic=statistic,
        copies=copies,
        offset=stated.offset,
        draws=stated.draws,
        kfwer=stated.kfwer,
        min_w=settle("min_w", _min_w, stated, statistic, copies),
        dominance=settle("dominance", _dominance, statistic, method),
        twins=settle("twins", _twins, method),
    )
    return options, choices


def _method(situation: Situation, stated: SelectStatement) -> tuple[str, str]:
    spec = situation.spec
    if spec.question != CONDITIONAL:
        return "tests", "knockoffs answer only the conditional question"
    if spec.needs_tests:
        return "tests", "under 'any', only tests can allow for how these rows arose"
    if spec.plan.paper:
        return "knockoffs", "the paper's filter"
    wants_knockoffs = bool(spec.plan.stated or stated.statistic is not None or stated.copies)
    wants_knockoffs |= stated.draws > 1 or stated.offset == 0
    if stated.kfwer and wants_knockoffs:
        return "knockoffs", "the model has settings for knockoffs, and 'both' cannot control kfwer"
    if stated.kfwer:
        return "tests", "a step-down rule controls kfwer under any dependence, and can select one unit"
    if not situation.modelled and not wants_knockoffs:
        return "tests", "as exact as knockoffs under 'any', and they can select one unit"
    if not wants_knockoffs and not situation.allows_copies(1) and situation.allows_tests():
        return "tests", "no knockoffs can be planned for these rows, and each unit can still be tested"
    lone = _copies_to_select_one(stated)
    many_copies = (stated.copies or lone) == lone <= _MOST_COPIES
    if is_genetic(situation.layout) and situation.roomy and many_copies and situation.allows_copies(lone):
        return "knockoffs", f"with {situation.shape}, the filter can have the copies to select one locus"
    return "both", "knockoffs find many weak signals, and tests a few strong ones"


def _statistic(situation: Situation) -> tuple[str, str]:
    if situation.spec.plan.paper:
        return ("lasso" if situation.modelled else "lasso_path"), "the paper's statistic is the lasso"
    return "mlr", "it usually has the most power, and needs no tuning"


def _copies_to_select_one(stated: SelectStatement) -> int:
    """The filter's floor is 1 / (copies × fdr), and twice that over several draws."""
    return math.ceil((2 if stated.draws > 1 else 1) / stated.fdr - 1e-9)


def _copies(situation: Situation, stated: SelectStatement, method: str) -> tuple[int, str]:
    wanted, reason = _wanted_copies(situation, stated, method)
    copies = next((copies for copies in range(wanted, 1, -1) if situation.allows_copies(copies)), 1)
    return (
        copies,
        reason if copies == wanted else "the plan has no room for more without losing a column's test",
    )


def _wanted_copies(situation: Situation, stated: SelectStatement, method: str) -> tuple[int, str]:
    if situation.spec.plan.paper:
        return 1, "as in the paper"
    if not isinstance(stated.statistic, str | None):
        return 1, "a statistic from Python may expect one knockoff of each column"
    if method == "knockoffs" and stated.offset == 0:
        return 1, "without its offset the filter has no floor to lower"
    if method == "knockoffs" and situation.roomy:
        copies = min(_copies_to_select_one(stated), _MOST_COPIES)
        return copies, f"with {situation.shape} they cost little power, and they lower the filter's floor"
    if method == "knockoffs":
        return 1, f"with {situation.shape}, more would cost power or time where there are many signals"
    wide = situation.rows < _WIDE_ROWS_PER_UNIT * len(situation.layout.units.names)
    if wide and not is_genetic(situation.layout):
        return (
            _COPIES_OF_WIDE_TABLES,
            f"with {situation.shape}, more would cost power",
        )
    if affordable_copies(situation.cells) < _COPIES_BESIDE_TESTS:
        return (
            _COPIES_OF_WIDE_TABLES,
            "they halve the filter's floor; on this many cells, more cost much time",
        )
    return _COPIES_BESIDE_TESTS, "they let the filter select a few units, at little cost in power"


def is_genetic(layout: Layout) -> bool:
    """Whether the covariates are markers: chains of states that have places, or an estimated order."""
    chains = [part.spec.family.graph_option == "order" and not part.rotates for part in layout.parts]
    return bool(chains) and all(chains) and ("pos" in layout.places or all(p.flanked for p in layout.parts))


def _guarded(situation: Situation) -> bool:
    return is_genetic(situation.layout) and not situation.spec.plan.paper


def _min_w(situation: Situation, stated: SelectStatement, statistic: Any, copies: int) -> tuple[float, str]:
    """A statistic that the model names is left as it is, but for markers."""
    named = stated.statistic is not None and not is_genetic(situation.layout)
    if statistic != "mlr" or copies == 1 or named or situation.spec.plan.paper:
        return 0.0, ""
    least = round(math.log1p((copies + 1) * _LEAST_ODDS), 1)
    return least, "so that no unit rides along on next to no evidence"


def _dominance(situation: Situation, statistic: Any, method: str) -> tuple[bool, str]:
    if statistic != "mlr" or method != "knockoffs" or not _guarded(situation) or not situation.markers:
        return False, ""
    if not situation.markers.three_genotypes():
        return False, ""
    return True, "linked windows would seem to explain what an additive fit leaves of a recessive locus"


def _twins(situation: Situation, method: str) -> tuple[float, str]:
    """Families have a rule of their own, which holds the markers that a flank nearly fixes."""
    stated = [part.spec.twins for part in situation.layout.parts if part.flanked]
    if None not in stated:
        return max(filter(None, stated), default=0.0), ""
    if not _guarded(situation) or not situation.markers or situation.spec.rows.dependence:
        return 0.0, ""
    share = situation.markers.twinned(TWINS)
    if share <= (_MANY_TWINNED if method == "knockoffs" else _MANY_TWINNED_FOR_TESTS):
        return 0.0, ""
    return TWINS, f"{share:.0%} of the markers have a twin in another unit, and either could have the effect"
