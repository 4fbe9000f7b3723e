"""Reading typed values and call arguments out of the syntax tree."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

from ckdsl.errors import did_you_mean
from ckdsl.language import limits
from ckdsl.language.syntax import Argument, Call, Items, Node, Range, Word, is_rest, leaves


def word(node: Node, what: str) -> Word:
    """`node`, once it is known to be a word. `what` tells the user what was expected."""
    if not isinstance(node, Word):
        raise node.error(f"Expected {what} here.")
    return node


def one_column(node: Node) -> Word:
    """`node`, once it is known to name a single column."""
    if is_rest(node):
        raise node.error('Expected one column here. Write "rest" in quotes for a column of that name.')
    return word(node, "one column")


def choice(node: Node, choices: Collection[str], what: str) -> str:
    """The text of `node`, once it is known to be one of the `choices`."""
    options = f"one of: {', '.join(choices)}"
    text = word(node, options).text
    if text not in choices:
        raise node.error(f"Unknown {what} '{text}'.{did_you_mean(text, choices)} It must be {options}.")
    return text


def whole(node: Node, least: int = 1, most: int = limits.ROWS) -> int:
    """The whole number that `node` holds, which must be from `least` to `most`."""
    text = node.text if isinstance(node, Word) else ""
    if not re.fullmatch(r"[0-9]{1,40}", text) or not least <= int(text) <= most:
        raise node.error(f"Expected a whole number from {least} to {most:,}.")
    return int(text)


def number(node: Node) -> float:
    """The finite number that `node` holds."""
    try:
        value = float(word(node, "a number").text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise node.error("Expected a number, such as 0.5.")
    return value


def cells(node: Node, what: str) -> tuple[Word, ...]:
    """One cell's text, or a list of them. `what` tells the user what was expected."""
    items = node.items if isinstance(node, Items) and node.items else [node]
    return tuple(word(item, what) for item in items)


def is_auto(node: Node) -> bool:
    """Whether it is the word that leaves a setting to the compiler."""
    return isinstance(node, Word) and node.text == "auto"


def truth(node: Node) -> bool:
    """The value of `true` or `false`."""
    return choice(node, ("true", "false"), "value") == "true"


def head(node: Node, what: str) -> tuple[Word, tuple[Argument, ...]]:
    """The name and arguments of `name` or `name(...)`."""
    return (node.name, node.arguments) if isinstance(node, Call) else (word(node, what), ())


def bind(
    owner: Word | str,
    arguments: Sequence[Argument],
    keys: Sequence[str],
    *,
    positional: int = 0,
    required: int = 0,
) -> dict[str, Node]:
    """Arguments by key. The first `positional` keys may go unnamed; the first `required` must be there."""
    name = owner if isinstance(owner, str) else owner.text
    known = f"'{name}' takes: {', '.join(keys)}." if keys else f"'{name}' takes no arguments."
    bound: dict[str, Node] = {}
    for place, argument in enumerate(arguments):
        if argument.key is None:
            if place >= positional:
                raise argument.error(f"Expected KEY = VALUE. {known}" if keys else known)
            key = keys[place]
        elif (key := argument.key.text) not in keys:
            raise argument.key.error(f"Unknown key '{key}'.{did_you_mean(key, keys)} {known}")
        if key in bound:
            raise argument.error(f"'{key}' is set twice. Keep one.")
        bound[key] = argument.value
    for key in keys[:required]:
        if key not in bound and isinstance(owner, Word):
            raise owner.error(f"'{name}' needs its {key}: {name}({key} = ...).")
    return bound


def columns(node: Node) -> Node:
    """`node`, once it is known to be a column expression."""
    for leaf in leaves(node):
        if isinstance(leaf, Call):
            choice(leaf.name, ("like", "table"), "way to name columns")
            text_argument(leaf)
        elif not isinstance(leaf, Word | Range):
            raise leaf.error("Expected columns, such as age, x[1..10] or [a, b].")
    return node


def text_argument(call: Call) -> Word:
    """The pattern of `like(...)` or the file of `table(...)`."""
    key = "pattern" if call.name.text == "like" else "file"
    return word(bind(call.name, call.arguments, [key], positional=1, required=1)[key], f"a quoted {key}")
