"""A first model, guessed from the columns of a data file, with each guess marked in a comment."""

from __future__ import annotations

import os
import re
import textwrap
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ckdsl import data as files
from ckdsl.errors import DataError, count, did_you_mean, listing, printable
from ckdsl.language.formatter import format_source
from ckdsl.language.syntax import Source, spell

_RESPONSE = re.compile(r"y|response|outcome|target|label|class|pheno(type)?|trait|status|case", re.IGNORECASE)
_MOST_STATES = 10


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text).replace("\n", " "), 100, initial_indent="# ", subsequent_indent="# ")


def _columns(names: Sequence[str]) -> str:
    return spell(names[0]) if len(names) == 1 else f"[{', '.join(map(spell, names))}]"


def _kind(dataset: files.Dataset, name: str) -> str:
    cells = dataset.column(name).dropna()
    if cells.dtype != float:
        return "discrete" if cells.nunique() <= 2 * _MOST_STATES else "text"
    return "discrete" if cells.nunique() <= min(_MOST_STATES, max(2, len(cells) // 4)) else "continuous"


def _guess_response(kinds: dict[str, str], others: Sequence[str]) -> str | None:
    """A column with a response's name, or else the only one unlike the rest in kind or name."""
    if named := [name for name in kinds if _RESPONSE.fullmatch(name)]:
        return named[0]
    stems = {name: re.sub(r"\d.*", "", name) for name in kinds}
    for trait in (kinds, stems):
        common = Counter(trait.values()).most_common(1)
        odd = [name for name in trait if others or trait[name] != common[0][0]]
        if len(odd) == 1 and len(kinds) + len(others) > 2:
            return odd[0]
    return None


def starter(paths: Sequence[str | os.PathLike[str]], response: str | None) -> str:
    whole = files.open_data(list(paths), expected=[response] if response else [])
    catalogs = [files.Catalog([source], None) for source in whole.sources]
    names = [name for name in whole.names if name not in whole.bookkeeping]
    if response is not None and response not in whole.known:
        raise DataError(
            f"There is no column '{response}' in "
            f"{listing([c.describe() for c in catalogs])}.{did_you_mean(response, names)}"
        )
    ids = [
        name
        for name in dict.fromkeys(n for c in catalogs for n in c.identifiers(c.names))
        if name != response
    ]
    markers = [] if whole.attributes is None else whole.attributes.index.tolist()
    kinds: dict[str, str] = {}
    rows = 0
    for catalog in catalogs:
        dataset = catalog.join(catalog.names[0], catalog.names[:1])
        rows = max(rows, dataset.rows)
        others = {*ids, *markers, *whole.bookkeeping}
        kinds |= {name: _kind(dataset, name) for name in catalog.names if name not in others}

    lines = [
        *_comment(
            f"A first model for {listing([c.describe() for c in catalogs])} ({count(rows, 'row')}). Check "
            "each guess below."
        ),
        "",
    ]
    key = whole.suggested_key([response])
    if key or len(catalogs) > 1:
        lines += [
            *_comment("The column that names each row. Several files are joined on it."),
            f"id {spell(key or 'IID')}",
            "",
        ]
    chosen = response or _guess_response(kinds, markers)
    lines += _comment(
        (
            "What is to be explained."
            if response
            else "A guess at what is to be explained."
            if chosen
            else "Name what is to be explained, and remove the #."
        )
        + " After ~ you may state its kind: continuous, binary, count, categorical or "
        "survival(event = COLUMN)."
    )
    lines += [f"response {spell(chosen)}" if chosen else "# response COLUMN", ""]
    kinds.pop(chosen or "", None)

    # The widest file holds the covariates, and the others what goes with them.
    widest = set(max(catalogs, key=lambda catalog: len(catalog.names)).names)
    kinds = {name: kind for name, kind in kinds.items() if name in widest}
    tally = Counter(kind for kind in kinds.values() if kind != "text")
    if not markers and not tally:
        raise DataError(
            f"{catalogs[0].describe()} has no columns to test, apart from ids, free text and the response."
        )
    main = "genotypes" if markers else tally.most_common(1)[0][0]
    tested = markers or [name for name, kind in kinds.items() if kind == main]
    given = [name for name, kind in kinds.items() if main == "continuous" and kind == "discrete"][
        :_MOST_STATES
    ]
    used = {*tested, *given, chosen, key}
    if unused := [name for name in names if name not in used]:
        lines += _comment(
            f"Left out, as ids or columns of another kind: {listing(unused)}. To allow for a confounder, "
            "move it to a 'given' statement."
        )
    law, advice = _law(main, len(tested), rows - 5 * len(given))
    law = law if whole.genotypes else law.replace(", states = 3", "")
    lines += [
        *_comment(f"The {count(len(tested), 'column')} to test. {advice}"),
        f"covariates rest{f' except {_columns(unused)}' if unused else ''} ~ {law}",
        "",
    ]
    if given:
        lines += [
            *_comment("Never tested; the covariates' means may depend on them."),
            f"given {_columns(given)}",
            "",
        ]
    if whole.attributes is not None and "pos" in whole.attributes:
        positions = whole.attributes["pos"].dropna()
        width = 10 ** np.round(
            np.log10(max(1.0, 20 * float(np.median(np.abs(np.diff(positions, append=0))))))
        )
        lines += [
            *_comment("Neighbouring markers are too alike to test one at a time."),
            f"group window(pos, {width:.0f})",
            "",
        ]
    lines += [
        *_comment("The share of false selections to allow. At least 1/fdr columns are selected, or none."),
        "select fdr = 0.1",
    ]
    return format_source(Source("\n".join(lines)))


def _law(kind: str, size: int, rows: int) -> tuple[str, str]:
    caution = "The guarantee rests on this, so test it with 'ckdsl check'."
    if kind == "genotypes":
        return "markov(by = chr, states = 3)", f"A Markov chain along each chromosome. {caution}"
    if kind == "discrete":
        return "markov", (
            "A Markov chain suits columns that lie in a line, in the file's order. Otherwise use mrf(graph "
            f"= ...), ising(graph = ...) or independent. {caution}"
        )
    if rows > 2 * size:
        return "gaussian", f"Jointly Gaussian, with any covariance. {caution}"
    return "gaussian(precision = banded(1))", (
        f"A Gaussian with any covariance would need over {2 * size:,} rows, so this assumes that each "
        "column depends "
        "only on its neighbours in the file's order. "
        'Otherwise give the graph with edges("file"), or accept an '
        f"approximate guarantee with precision = estimated. {caution}"
    )
