"""Ids and keys that several files spell in different ways."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence, Set

from ckdsl.data.cells import quoted
from ckdsl.data.joins.identifiers import FEWEST_ROWS, identifiers
from ckdsl.data.joins.ids import FAMILY, PERSON, plink_column, role_of
from ckdsl.data.source import Source
from ckdsl.data.tables.frames import spelled

# Ids that repeat are sought among so many columns at the left, which spares reading a wide table as text.
_LEADING_COLUMNS = 20


def loosely(text: str) -> str:
    """An id or a name without case, punctuation and leading zeros, or the X that R puts before a digit."""
    plain = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^X(?=\d)", "", text))
    return re.sub(r"[\W_]+", "", plain).casefold()


def near_miss(ours: Iterable[str], theirs: Iterable[str]) -> str:
    """A sentence, with a leading space, that shows two ids which differ only in spelling; or nothing."""
    own = dict.fromkeys(ours)
    other = dict.fromkeys(theirs)
    by_core = {loosely(text): text for text in other if text not in own}
    for text in own:
        if text not in other and (twin := by_core.get(loosely(text))):
            return f" {quoted(text)} and {quoted(twin)} may be one id in two spellings."
    return ""


def columns_holding(source: Source, ids: Set[str], spell: Callable[[str], str] = str) -> list[str]:
    """The columns that hold these `ids`, each once or several times, with their cells as `spell` has them."""
    if not ids or source.rows < FEWEST_ROWS:
        return []
    distinct = [name for name, _ in identifiers(source, source.names)]
    found = []
    for name in dict.fromkeys([*distinct, *source.names[:_LEADING_COLUMNS]]):
        own = set(map(spell, source.texts(name)))
        # The few values of a count or a block's number may all be ids too, if those are numbers.
        fewest = min(len(ids), len(own)) if name in distinct else max(len(ids) / 2, len(own))
        if 2 * len(own & ids) > fewest:
            found.append(name)
    return found


def key_column(source: Source, key: str, sources: Sequence[Source]) -> str | None:
    """The column that stands for the `key` in one of the `sources`.

    It has that name, perhaps in another case or with other punctuation. Or else it is the only column that
    holds the ids which another file has under the key, and those are not mere numbers.
    """
    if key in source.position:
        return key
    labels = [] if source.row_labels is None else spelled(source.row_labels)
    # Row labels serve as ids, unless they only count the rows.
    if labels and not any(labels == list(map(str, range(first, first + len(labels)))) for first in (0, 1)):
        return None
    if len(alike := [name for name in source.names if loosely(name) == loosely(key)]) == 1:
        return alike[0]
    held = {loosely(text) for other in sources if key in other.position for text in other.texts(key)}
    held = {text for text in held if not text.isdecimal()}
    holding = columns_holding(source, held, loosely)
    return holding[0] if len(holding) == 1 else None


def name_keys_alike(sources: Sequence[Source], key: str) -> None:
    """Give the key's name to the column that stands for it, in each table that calls it otherwise."""
    for source in sources:
        if source.row_labels_are_ids or (role_of(key) in (FAMILY, PERSON) and plink_column(source, PERSON)):
            continue
        if (name := key_column(source, key, sources)) and name != key:
            source.rename({name: key})
            source.notes.append(
                f"The column {quoted(name)} of {source.label} is read as the id {quoted(key)}."
            )
