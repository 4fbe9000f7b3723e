"""The canonical layout of a model: fixed spacing and indentation, with comments and line breaks kept."""

from __future__ import annotations

import re
from dataclasses import replace

from lark import Token

from ckdsl.language.parser import parse, tokens
from ckdsl.language.syntax import Source

_OPEN, _CLOSE = ("LPAR", "LSQB"), ("RPAR", "RSQB")


def format_source(source: Source) -> str:
    parse(source)
    lines: list[str] = []
    line, depth, position = "", 0, 0
    previous: Token | None = None
    for token in [*(t for t in tokens(source) if t.type != "_NL"), None]:
        # Between two tokens there is only white space and comments.
        gap = source.text[position : token.start_pos] if token else source.text[position:] + "\n"
        for comment in gap.split("\n")[:-1]:
            _finish(lines, line, comment.strip(), depth)
            line = ""
        if token is None:
            break
        depth -= token.type in _CLOSE
        line += (_space(previous, token) if line else "    " * depth) + _spelling(token)
        depth += token.type in _OPEN
        previous, position = token, token.end_pos or 0
    text = "\n".join(lines).strip("\n") + "\n"
    if [_spelling(t) for t in tokens(replace(source, text=text))] != [_spelling(t) for t in tokens(source)]:
        raise AssertionError("formatting changed the model")
    return text


def _finish(lines: list[str], code: str, comment: str, depth: int) -> None:
    if code:
        lines.append(f"{code}  {comment}".rstrip())
    elif comment:
        lines.append("    " * depth + comment)
    elif depth == 0 and lines and lines[-1]:
        lines.append("")


def _space(previous: Token | None, token: Token) -> str:
    if previous is None or previous.type in _OPEN or token.type in (*_CLOSE, "COMMA"):
        return ""
    return "" if token.type == "LPAR" and previous.type == "WORD" else " "


def _spelling(token: Token) -> str:
    if token.type == "RANGE":
        return re.sub(r"\s", "", token)
    if token.type == "STRING" and not re.search(r'["\\]', token[1:-1]):
        return f'"{token[1:-1]}"'
    return str(token)
