"""The Pygments lexer for model files. The package registers it as `ck`."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

_STATEMENTS = (
    "covariates|response|treatment|given|adjust|id|missing|rows|labels|graph|group|plan|select|family|for"
    "|encoding"
)
# A name may hold dots, dashes and colons, as HLA-A and 2:136401418 do.
_END = r"(?![\w.]|[-:][\w.])"


class ModelLexer(RegexLexer):
    """Colours a model by its shape. No word is reserved outside its own position, as in the grammar."""

    name = "ckdsl model"
    aliases: ClassVar[list[str]] = ["ck"]
    filenames: ClassVar[list[str]] = ["*.ck"]
    tokens: ClassVar[dict[str, Any]] = {
        "root": [
            (r"#.*", Comment.Single),
            (rf"^([ \t]*)({_STATEMENTS}){_END}", bygroups(Whitespace, Keyword)),
            (r"\n|[^\S\n]+", Whitespace),
            (r""""(\\.|[^"\\\n])*"|'(\\.|[^'\\\n])*'|“[^”\n]*”""", String),
            (r"(~)([ \t]*)(\w+)", bygroups(Operator, Whitespace, Name.Function)),
            (words(("except", "where", "in", "clique"), suffix=_END), Operator.Word),
            (words(("rest", "true", "false"), suffix=_END), Keyword.Constant),
            (r"\d+(\.\d+)?([eE][-+]?\d+)?(?![^\W\d])", Number),
            (r"\w+(?=\()", Name.Function),
            (r"\w+(?=[ \t]*=(?!=))", Name.Attribute),
            (r"\w+([-.:]\w+)*", Name),
            (r"--|\.\.|[=!]=|[-−+*/^=~]", Operator),
            (r"[()\[\]{},:.]", Punctuation),
        ]
    }
