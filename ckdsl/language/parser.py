"""Text -> statements, with syntax errors in the language's own words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import lark
from lark import Token

from ckdsl.errors import ModelError, did_you_mean
from ckdsl.language import limits, syntax
from ckdsl.language.density_parser import DensityBuilder
from ckdsl.language.syntax import ModelText, Span

STATEMENTS: tuple[str, ...] = (
    "covariates",
    "response",
    "given",
    "adjust",
    "group",
    "id",
    "graph",
    "plan",
    "select",
    "family",
    "missing",
    "rows",
    "labels",
    "treatment",
    "encoding",
)
OPENING, CLOSING = ("LPAR", "LSQB", "LBRACE"), ("RPAR", "RSQB", "RBRACE")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_EXPECTED = {
    "WORD": "a name or a value",
    "NAME": "a name",
    "NUMBER": "a number",
    "IN": "'in'",
    "SCALE": "an operator",
    "COLON": "':'",
    "LBRACE": "'{'",
    "FOR": "'for'",
    "TILDE": "'~'",
    "EQUALS": "'='",
    "DIFFERS": "'!='",
    "COMMA": "','",
    "RPAR": "')'",
    "RSQB": "']'",
    "RBRACE": "'}'",
    "_NL": "the end of the line",
}
# Strings and comments come first, so that the brackets inside them are passed over.
_BRACKETS = re.compile(r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|“[^”\n]*”|#[^\n]*|[()\[\]{}]""")


class _JoinLines(lark.lark.PostLex):
    """Drops the line ends that do not end a statement: blank lines, and those inside brackets."""

    always_accept = ("_NL",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        """The tokens without those line ends."""
        depth, started = 0, False
        for token in stream:
            depth += (token.type in OPENING) - (token.type in CLOSING)
            if token.type != "_NL" or (started and depth == 0):
                started = token.type != "_NL"
                yield token


def grammar_file(name: str) -> str:
    """The text of a file in `grammar/`, which a wheel has beside this module."""
    shipped = Path(__file__).with_name(name)
    return (shipped if shipped.exists() else Path(__file__).parents[2] / "grammar" / name).read_text("utf-8")


@cache
def _parser() -> lark.Lark:
    return lark.Lark(grammar_file("ck.lark"), parser="lalr", postlex=_JoinLines(), propagate_positions=True)


def parse(source: ModelText) -> list[syntax.Statement]:
    """The model's statements. A syntax error is raised as a `ModelError` that points at its place."""
    if len(source.text) > limits.CHARACTERS:
        raise ModelError(
            f"{source.label}: a model may have {limits.CHARACTERS:,} characters at most. "
            'Name columns with table("file") and graphs with edges("file").'
        )
    _check_brackets(source)
    try:
        tree = _parser().parse(source.text + "\n")
    except (lark.UnexpectedCharacters, lark.UnexpectedToken) as problem:
        raise _explain(source, problem) from None
    try:
        return _Builder(source).transform(tree)
    except lark.exceptions.VisitError as problem:
        raise problem.orig_exc from None


def tokens(source: ModelText) -> list[Token]:
    """The tokens of a text that parses, without comments, one line end after each statement."""
    return list(_parser().parse_interactive(source.text + "\n").iter_parse())


def _check_brackets(source: ModelText) -> None:
    opened: list[Span] = []
    for match in _BRACKETS.finditer(source.text):
        span, mark = Span(source, *match.span()), match.group()
        if mark in _CLOSERS:
            opened.append(span)
            most = limits.DENSITY_NESTING if opened[0].text == "{" else limits.NESTING
            if len(opened) > most:
                raise span.error(f"Brackets may nest {most} deep at most. Flatten the expression.")
        elif mark in _CLOSERS.values():
            if not opened:
                raise span.error(f"This '{mark}' closes nothing. Remove it, or open the bracket before it.")
            if _CLOSERS[opened[-1].text] != mark:
                break
            opened.pop()
    if opened:
        mark = opened[-1].text
        raise opened[-1].error(f"This '{mark}' is never closed. Add the matching '{_CLOSERS[mark]}'.")


def _explain(source: ModelText, problem: lark.UnexpectedCharacters | lark.UnexpectedToken) -> ModelError:
    text = source.text
    start = min(problem.pos_in_stream or 0, len(text))
    match = re.compile(r"[\w.]+|\S").match(text, start)
    unexpected = match.group() if match else ""
    span = Span(source, start, start + len(unexpected))
    expected = problem.interactive_parser.accepts()
    if "COVARIATES" in expected:
        hint = did_you_mean(unexpected, STATEMENTS) or f" A line starts with one of: {', '.join(STATEMENTS)}."
        return span.error(f"'{unexpected}' is not a statement.{hint}")
    if unexpected and unexpected in "\"'“":
        return span.error("This quotation is never closed. Close it on the same line.")
    if remedy := _density_hint(text[:start], unexpected, expected):
        return span.error(remedy)
    if unexpected == "[" and re.match(r"[\w.]", text[start - 1]):
        return span.error("A range is written x[1..100]: two whole numbers with two dots between them.")
    if unexpected == "%":
        return span.error("Write a share as a fraction: 0.1 for 10%.")
    if unexpected == "," and "COMMA" not in expected:
        return span.error("Unexpected ','. Several columns go in brackets: [a, b].")
    wanted = " or ".join(phrase for name, phrase in _EXPECTED.items() if name in expected)
    hint = ""
    if "TILDE" in expected and not unexpected:
        hint = " Give the columns a model, such as '~ gaussian'."
    elif "DIFFERS" in expected and (not unexpected or unexpected in ("<", ">", "in")):
        hint = " List the values to keep after '=', or those to leave out after '!='."
    elif (
        unexpected
        and expected != {"IN"}
        and not expected & {"WORD", "NAME", "COLON", "FOR", "SCALE", "LBRACE"}
    ):
        hint = (
            did_you_mean(unexpected, ("except", "where"))
            or " A name with spaces or signs goes in double quotes."
        )
    seen = f"'{unexpected}'" if unexpected else "the end of the line"
    return span.error(f"Expected {wanted}, but found {seen}.{hint}")


def _density_hint(before: str, unexpected: str, expected: set[str]) -> str | None:
    if unexpected == "*" and before.endswith("*"):
        return "A power is written with '^': x[j]^2."
    if "FOR" in expected and "SCALE" not in expected:
        return "A line of a density starts with 'for j:', 'for j -- k:' or 'for clique c:'."
    if "SCALE" in expected and unexpected == "^":
        return "Put brackets around one of these powers: (a^b)^c or a^(b^c)."
    if "SCALE" in expected and re.match(r"[\w.(]", unexpected):
        return f"Expected an operator before '{unexpected}'." + (
            did_you_mean(unexpected, ["for"]) or " A product needs its '*'."
        )
    if before.rfind("{") > before.rfind("}") and "RSQB" in expected and unexpected in ("+", "-"):
        return "An index is a plain name. To join a column to its neighbours, write 'for j -- k:'."
    return None


@lark.v_args(meta=True)
class _Builder(DensityBuilder):
    """One method for each rule of the grammar."""

    def start(self, meta: Any, children: list[Any]) -> list[syntax.Statement]:
        """The whole model, as its statements."""
        return children

    def modelled(self, meta: Any, children: list[Any]) -> syntax.Statement:
        """`KEYWORD subject [~ law]`."""
        return syntax.Statement(self._span(meta), str(children[0]), *children[1:])

    def missing_in(self, meta: Any, children: list[Any]) -> syntax.MissingIn:
        """`missing CODES in COLUMNS`."""
        return syntax.MissingIn(self._span(meta), "missing", children[1], columns=children[3])

    def rows_where(self, meta: Any, children: list[Any]) -> syntax.RowsWhere:
        """`rows where column = VALUES`, or with `!=`."""
        _, _, column, sign, cells = children
        return syntax.RowsWhere(self._span(meta), "rows", cells, column=column, equal=sign == "=")

    def settings(self, meta: Any, children: list[Any]) -> syntax.Statement:
        """`KEYWORD argument, ...`."""
        return syntax.Statement(self._span(meta), str(children[0]), arguments=tuple(children[1:]))

    def argument(self, meta: Any, children: list[Any]) -> syntax.Argument:
        """`key = value`, or a value alone."""
        return syntax.Argument(self._span(meta), children[0] if len(children) > 1 else None, children[-1])

    def filtered(self, meta: Any, children: list[Any]) -> syntax.Filtered:
        """Columns followed by `except` and `where` steps."""
        return syntax.Filtered(self._span(meta), children[0], tuple(children[1:]))

    def without(self, meta: Any, children: list[Any]) -> syntax.Without:
        """`except COLUMNS`."""
        return syntax.Without(self._span(meta), children[1])

    def where(self, meta: Any, children: list[Any]) -> syntax.Where:
        """`where attribute = value`, or with `!=`."""
        return syntax.Where(self._span(meta), children[1], children[2] == "=", children[3])

    def union(self, meta: Any, children: list[Any]) -> syntax.Union:
        """`chain + cycle`."""
        return syntax.Union(self._span(meta), tuple(children))

    def path(self, meta: Any, children: list[Any]) -> syntax.Walk:
        """`a -- b -- c`."""
        return syntax.Walk(self._span(meta), tuple(children))

    def call(self, meta: Any, children: list[Any]) -> syntax.Call:
        """`name(argument, ...)`."""
        name = syntax.Word(self._span(children[0]), str(children[0]))
        return syntax.Call(self._span(meta), name, tuple(children[1:]))

    def word(self, meta: Any, children: list[Any]) -> syntax.Word:
        """A name, a number, or a quoted string without its quotes."""
        token = children[0]
        if token.type == "WORD":
            return syntax.Word(self._span(token), str(token))
        # Only quotes and the backslash are escaped, so that "maps\new.csv" is the path it looks like.
        return syntax.Word(self._span(token), re.sub(r"""\\(["'\\])""", r"\1", token[1:-1]), quoted=True)

    def range(self, meta: Any, children: list[Any]) -> syntax.Range:
        """`x[1..100]`. A leading zero in the first number pads all of them to its width."""
        span = self._span(meta)
        prefix, first, last, suffix = re.split(r"\[\s*|(?<=[\d\s])\.\.(?=[\d\s]+\])|\]", children[0])
        first, last = first.strip(), last.strip()
        if max(len(first), len(last)) > 18 or int(last) - int(first) >= limits.COLUMNS:
            raise span.error(f"A model may have {limits.COLUMNS:,} columns at most. Check the range's ends.")
        if int(first) > int(last):
            raise span.error(f"This range runs backwards. Write {prefix}[{last}..{first}]{suffix}.")
        width = len(first) if first.startswith("0") else 0
        return syntax.Range(span, prefix=prefix, first=int(first), last=int(last), width=width, suffix=suffix)

    def list(self, meta: Any, children: Any) -> syntax.Items:
        """`[a, b]`."""
        return syntax.Items(self._span(meta), tuple(children))
