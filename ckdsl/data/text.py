"""The one place where bytes become text. Imports nothing heavy."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

from ckdsl.data.files import PathLike, label_of, read_bytes
from ckdsl.errors import DataError

# What spreadsheets save. Given every encoding, the detector takes a lone µ or € for Thai or Hebrew.
_ENCODINGS = [f"cp{page}" for page in (*range(1250, 1259), 932, 949)] + ["big5hkscs", "gb18030"]
_ENCODINGS += [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]
_STATE = "or name its encoding in the model, as in: encoding cp1250"


def read_text(path: PathLike, expected: Collection[str] = ()) -> str:
    r"""A text file's content with `\n` line ends, whatever its encoding and compression."""
    return re.sub("\r*\n|\r", "\n", read_utf8(path, expected)[0].decode())


def read_utf8(
    path: PathLike, expected: Collection[str] = (), encoding: str | None = None
) -> tuple[bytes, list[str]]:
    """A text file as UTF-8, and a warning if its encoding was guessed. The arguments are `encoding_of`'s."""
    raw, label = read_bytes(path), label_of(path)
    warnings: list[str] = []
    if not raw.isascii() or b"\0" in raw:
        encoding, warnings = encoding_of(raw, label, expected, encoding)
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            line = raw[: error.start].decode(encoding).count("\n") + 1
            raise DataError(
                f"{label}, line {line}: these bytes are not valid {encoding}, so the file is damaged, mixes "
                f"encodings, or has another. Save it again as UTF-8, {_STATE}"
            ) from None
        # Joined files carry byte-order marks in the middle, and macOS writes an accent as a letter by itself.
        raw = unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
    raw = raw.rstrip(b"\x1a\0")  # DOS programs end a file with Ctrl-Z.
    if b"\0" in raw:
        raise DataError(f"{label} holds binary data. Export it as text, or give it its real format's ending.")
    if not raw or raw.isspace():
        raise DataError(f"{label} is empty. Check that it was saved or copied in full.")
    return raw, warnings


def encoding_of(
    raw: bytes, label: str, expected: Collection[str], stated: str | None
) -> tuple[str, list[str]]:
    """Unicode's encoding, or else the `stated` one, or else the likeliest, with a warning that names it.

    Of the encodings that fit, one that spells the `expected` names comes first.
    """
    if not (wide := b"\0" in raw.rstrip(b"\0")):
        with suppress(UnicodeDecodeError):
            raw.decode()
            return "utf-8", []
        if stated:
            return stated, []
        raw = b"\n".join(line for line in raw.splitlines() if not line.isascii())
        # A code page's bytes are seldom UTF-8 by chance. Read in one, a mixed file's labels would split.
        signs = [sign for sign in set(raw.decode(errors="surrogateescape")) if not sign.isascii()]
        if 2 * sum(map(str.isprintable, signs)) >= len(signs):
            return "utf-8", []
    from chardet import detect_all

    found = detect_all(raw, ignore_threshold=True, compat_names=False, include_encodings=_ENCODINGS)
    names = [name for name in expected if not name.isascii()]
    encoding = max(
        (guess["encoding"] or "latin-1" for guess in found),
        key=lambda encoding: sum(name in raw[:100_000].decode(encoding, "replace") for name in names),
    )
    return encoding, [] if wide else [guess_warning(label, encoding)]


def guess_warning(label: str, encoding: str) -> str:
    """The warning that a file's encoding was guessed."""
    return (
        f"{label} is not Unicode and was read as {encoding}. If names look wrong, save it as UTF-8, {_STATE}"
    )
