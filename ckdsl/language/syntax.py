"""The syntax tree. Every node knows where it was written, and can raise an error that points there."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ckdsl.errors import ModelError, printable

_SHOWN = 100


@dataclass(frozen=True)
class ModelText:
    """A model's text, what to call it in messages, and the folder its paths are relative to."""

    text: str = field(repr=False)
    label: str = "<model>"
    folder: Path = field(default_factory=Path.cwd)


@dataclass(frozen=True)
class Span:
    """The characters of a model's text from `start` up to `end`."""

    source: ModelText = field(repr=False)
    start: int
    end: int

    @property
    def line(self) -> int:
        """The line on which it starts, counted from 1."""
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def text(self) -> str:
        """The characters themselves."""
        return self.source.text[self.start : self.end]

    def locate(self, message: str) -> str:
        """`message` under the file, line and column, with the line itself and a caret."""
        text = self.source.text
        first = text.rfind("\n", 0, self.start) + 1
        last = text.find("\n", self.start) % (len(text) + 1)
        left = max(first, self.start - _SHOWN // 2) if last - first > _SHOWN else first
        right = min(last, left + _SHOWN)
        before, marked, after = (
            printable(text[a:b].replace("\t", " "))
            for a, b in (
                (left, self.start),
                (self.start, min(self.end, right)),
                (min(self.end, right), right),
            )
        )
        before = ("… " if left > first else "") + before
        gutter = f"  {self.line} | "
        return (
            f"{self.source.label}:{self.line}:{self.start - first + 1}: {message}\n"
            f"{gutter}{before}{marked}{after}{' …' if right < last else ''}\n"
            f"{'| '.rjust(len(gutter))}{' ' * len(before)}{'^' * max(1, len(marked))}"
        )

    def error(self, message: str) -> ModelError:
        """An error with this message that points here."""
        return ModelError(self.locate(message))


@dataclass(frozen=True)
class Node:
    """A piece of the syntax tree, with the place where it was written."""

    span: Span

    def error(self, message: str) -> ModelError:
        """An error with this message that points at the node."""
        return self.span.error(message)


@dataclass(frozen=True)
class Word(Node):
    """A name, a number or a quoted string."""

    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Range(Node):
    """`x_[001..100]`."""

    prefix: str
    first: int
    last: int
    width: int
    suffix: str

    def names(self) -> list[str]:
        """The column names that the range stands for, in order."""
        return [f"{self.prefix}{i:0{self.width}d}{self.suffix}" for i in range(self.first, self.last + 1)]


@dataclass(frozen=True)
class Items(Node):
    """`[a, b]`."""

    items: tuple[Node, ...]


@dataclass(frozen=True)
class Argument(Node):
    """`key = value`, or a value alone."""

    key: Word | None
    value: Node


@dataclass(frozen=True)
class Call(Node):
    """`name(argument, ...)`."""

    name: Word
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Union(Node):
    """`chain + cycle`."""

    terms: tuple[Node, ...]


@dataclass(frozen=True)
class Walk(Node):
    """`a -- b -- c`."""

    stops: tuple[Node, ...]


@dataclass(frozen=True)
class Without(Node):
    """`except COLUMNS`."""

    columns: Node


@dataclass(frozen=True)
class Where(Node):
    """`where attribute = value`, or with `!=` if not `equal`."""

    attribute: Word
    equal: bool
    value: Word


@dataclass(frozen=True)
class Filtered(Node):
    """Columns followed by `except` and `where` steps, applied from left to right."""

    base: Node
    steps: tuple[Without | Where, ...]


@dataclass(frozen=True)
class Statement(Node):
    """`KEYWORD subject [~ law]`, or `KEYWORD argument, ...`."""

    keyword: str
    subject: Node | None = None
    law: Node | None = None
    arguments: tuple[Argument, ...] = ()


@dataclass(frozen=True)
class MissingIn(Statement):
    """`missing CODES in COLUMNS`. The codes are its subject."""

    columns: Node = field(kw_only=True)


@dataclass(frozen=True)
class RowsWhere(Statement):
    """`rows where column = VALUES`, or with `!=` if not `equal`. The values are its subject."""

    column: Word = field(kw_only=True)
    equal: bool = True


@dataclass(frozen=True)
class Formula(Node):
    """A piece of a density. `kind` is number, name, call, sum, product, negative, reciprocal, power or same.

    `text` is the number, or the name of the variable, parameter or function. A name's operands are its
    indices.
    """

    kind: str
    text: str = ""
    operands: tuple[Formula, ...] = ()

    def walk(self) -> Iterator[Formula]:
        """The formula and every piece inside it, each before its operands."""
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True)
class Line(Node):
    """`for j -- k: FORMULA`. `domain` is column, edge or clique."""

    domain: str
    indices: tuple[Word, ...]
    formula: Formula


@dataclass(frozen=True)
class Family(Statement):
    """`family NAME(VARIABLE in SUPPORT, argument, ...) { line ... }`. `head` has the three words."""

    head: tuple[Word, ...] = ()
    lines: tuple[Line, ...] = ()


def leaves(columns: Node) -> Iterator[Node]:
    """The names, ranges and calls that a column expression is built from."""
    if isinstance(columns, Items):
        for item in columns.items:
            yield from leaves(item)
    elif isinstance(columns, Filtered):
        yield from leaves(columns.base)
        for step in columns.steps:
            if isinstance(step, Without):
                yield from leaves(step.columns)
    else:
        yield columns


def is_rest(node: Node) -> bool:
    """Whether `node` is the keyword `rest`. In quotes, that is a column's name."""
    return isinstance(node, Word) and node.text == "rest" and not node.quoted


def spell(name: str) -> str:
    """`name` as a model file has to write it."""
    if re.fullmatch(r"[\w.]+([-:][\w.]+)*", name) and name not in ("rest", "except", "where"):
        return name
    return quote(name)


def quote(name: str) -> str:
    """`name` in double quotes, with its backslashes and quotes escaped."""
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
