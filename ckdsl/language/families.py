"""Checking `family` statements: the built-in ones and a model's own."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

from ckdsl.errors import did_you_mean
from ckdsl.language import limits, values
from ckdsl.language.laws import ANY
from ckdsl.language.parser import grammar_file, parse
from ckdsl.language.spec import FamilySpec
from ckdsl.language.syntax import Family, Formula, Items, Line, ModelText, Node, Span, Statement, Word

SUPPORTS = ("reals", "positive", "unit", "naturals", "states", "values")
FUNCTIONS = ("log", "exp", "sqrt", "abs", "factorial")
_OPTIONS = ("graph", "precision", "order", "by", "mean", "scale", "states", "ordered", "dosages", "twins")
_INDICES = {"column": "j", "edge": "jk", "clique": "c"}


@cache
def built_in() -> dict[str, FamilySpec]:
    """The families that every model knows, by name."""
    return declared(parse(ModelText(grammar_file("families.ck"), "<built-in families>")), {})


def declared(statements: Iterable[Statement], known: Mapping[str, FamilySpec]) -> dict[str, FamilySpec]:
    """The `known` families, and those that the statements add."""
    families = dict(known)
    for statement in (candidate for candidate in statements if isinstance(candidate, Family)):
        name = statement.head[0]
        if name.text in (*families, ANY.name):
            raise name.error(f"There is already a family called '{name.text}'. Choose another name.")
        families[name.text] = _family(statement)
    return families


def _family(statement: Family) -> FamilySpec:
    name, variable, written = statement.head
    support = values.choice(written, SUPPORTS, "support")
    if sum(1 for line in statement.lines for _ in line.formula.walk()) > limits.DENSITY_PIECES:
        raise name.error(
            f"A density may have {limits.DENSITY_PIECES:,} names, numbers and operations at most. Let "
            f"indexed parameters, such as a[j], stand for repeated terms."
        )
    summands = tuple(
        (line.domain, _Scope(line, variable, support).checked(summand))
        for line in statement.lines
        for summand in (line.formula.operands if line.formula.kind == "sum" else [line.formula])
    )
    names = {piece.text for _, summand in summands for piece in summand.walk() if piece.kind == "name"}
    if "x" not in names:
        raise variable.error(f"The density never uses its variable. Write it as {variable.text}[j].")
    state_keys = ("states", "ordered") if support == "states" else ()
    keys = ["title", "options", "needs", *state_keys]
    bound = values.bind("family", statement.arguments, keys)
    joined = any(domain != "column" for domain, _ in summands)
    options: tuple[str, ...] = ("graph", *state_keys) if joined else state_keys
    if "options" in bound:
        options = _options(bound["options"], support, joined=joined, has_mean="$mean" in names)
    if "dosages" in options and "states" in bound:
        raise bound["states"].error(
            "Dosages are numbers from 0 to 2. Remove 'states' or the option 'dosages'."
        )
    if "needs" in bound and values.choice(bound["needs"], ["graph"], "need") not in options:
        raise bound["needs"].error("This family has no option 'graph'. Remove 'needs'.")
    return FamilySpec(
        name=name.text,
        title=values.word(bound["title"], "a title in quotes").text if "title" in bound else name.text,
        support=support,
        summands=summands,
        lines=tuple(" ".join(re.sub("#.*", "", line.span.text).split()) for line in statement.lines),
        options=options,
        needs_graph="needs" in bound,
        states=values.whole(bound["states"], 2, limits.STATES) if "states" in bound else None,
        ordered=values.truth(bound["ordered"]) if "ordered" in bound else True,
    )


def _options(listed: Node, support: str, joined: bool, has_mean: bool) -> tuple[str, ...]:
    nodes = listed.items if isinstance(listed, Items) else (listed,)
    options = {values.choice(node, _OPTIONS, "option"): node for node in nodes}
    graphs = [key for key in options if key in ("graph", "precision", "order")]
    lacks = {
        **dict.fromkeys(graphs[1:], f"no other graph, and '{graphs[0]}' is one" if graphs else ""),
        **dict.fromkeys(() if joined else graphs, "a line 'for j -- k' or 'for clique c'"),
        **dict.fromkeys(() if "order" in options else ["by", "dosages", "twins"], "the option 'order'"),
        **dict.fromkeys(
            () if support == "states" else ["states", "ordered", "dosages"], "the support 'states'"
        ),
        **dict.fromkeys(() if support == "reals" else ["scale"], "the support 'reals'"),
        **dict.fromkeys(() if has_mean else ["mean"], "a parameter called mean, which it fixes"),
    }
    for key in (key for key in options if key in lacks):
        raise options[key].error(f"The option '{key}' needs {lacks[key]}. Remove it.")
    if joined and not graphs:
        raise listed.error("A density with edges needs one of the options graph, precision or order.")
    return tuple(sorted(options, key=lambda key: key not in graphs))


class _Scope:
    """The names of one line. They become x, its domain's own indices, and parameters marked with a $."""

    def __init__(self, line: Line, variable: Word, support: str) -> None:
        self._variable = variable.text
        self._support = support
        self._clique = line.domain == "clique"
        self._indices: dict[str, str] = {}
        for index, plain in zip(line.indices, _INDICES[line.domain], strict=True):
            if index.text in (self._variable, *self._indices):
                raise index.error(
                    f"'{index.text}' is already in use here. Choose another name for the index."
                )
            self._indices[index.text] = plain
        self._first = line.indices[0].text

    def checked(self, formula: Formula) -> Formula:
        """`formula` with its names in their standard form, once each is known to be used rightly."""
        if formula.kind == "name":
            return self._name(formula)
        if formula.kind == "call":
            start = formula.span.start
            name = Word(Span(formula.span.source, start, start + len(formula.text)), formula.text)
            if formula.text == self._variable:
                raise formula.error(f"An index goes in square brackets: {formula.text}[{self._first}].")
            values.choice(name, FUNCTIONS, "function")
        if formula.kind == "same" and self._support not in ("states", "naturals"):
            raise formula.error("'==' is for states and naturals. Other values are never exactly equal.")
        return replace(formula, operands=tuple(map(self.checked, formula.operands)))

    def _name(self, name: Formula) -> Formula:
        cell = f"{self._variable}[{self._first}]"
        if name.text in self._indices:
            raise name.error(
                f"'{name.text}' is an index, not a number. Use it as in {cell} or a[{name.text}]."
            )
        if name.text in FUNCTIONS:
            raise name.error(f"'{name.text}' is a function. Write {name.text}(...).")
        if name.text != self._variable:
            return replace(name, text=f"${name.text}", operands=tuple(map(self._index, name.operands)))
        if self._clique or self._support == "values":
            raise name.error(
                f"{cell} is not a number here. It can only index a parameter: f[{self._first}, {cell}]."
            )
        return self._cell(name)

    def _cell(self, name: Formula) -> Formula:
        if len(name.operands) != 1 or name.operands[0].text == self._variable:
            raise name.error(f"The variable takes one index: {self._variable}[{self._first}].")
        return replace(name, text="x", operands=(self._index(name.operands[0]),))

    def _index(self, index: Formula) -> Formula:
        if index.text == self._variable:
            return self._cell(index)
        if index.text not in self._indices or index.operands:
            raise index.error(
                f"Unknown index '{index.span.text}'.{did_you_mean(index.text, self._indices)} This line runs "
                f"over {' and '.join(self._indices)}."
            )
        return replace(index, text=self._indices[index.text])
