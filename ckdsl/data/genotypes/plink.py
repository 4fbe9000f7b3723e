"""PLINK 1's .bed and PLINK 2's .pgen files, with the lists of variants and samples beside them."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.dosages import encode
from ckdsl.data.cells import quoted
from ckdsl.data.files import existing, file_set, label_of, optional_library, reading
from ckdsl.data.genotypes.pedigree import BOOKKEEPING, Pedigree
from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.data.text import read_text
from ckdsl.errors import DataError, count

BED_MAGIC = b"\x6c\x1b\x01"
_BIM = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_SHORT_BIM = ("CHROM", "ID", "POS", "ALT", "REF")
# The format lists its variants in blocks of this size.
_PGEN_BLOCK = 2**16


class PlinkSource(GenotypeSource):
    """Reads only the variants asked for, each time that they are asked for."""

    def __init__(self, path: Path, *, dosages: bool = False) -> None:
        self._files = calls, variants, samples = [existing(file) for file in file_set(path)]
        listed, self._filtered = _variants(variants)
        self._calls, self._width = calls.resolve(), len(listed)
        self._alleles = np.array([fields[4].count(",") + 2 for fields in listed], np.uint16)
        self._stored = np.flatnonzero([not fields[3].startswith("-") for fields in listed])
        """Each variant's place in the file."""
        super().__init__(
            calls, [listed[j] for j in self._stored.tolist()], _samples(samples), dosages=dosages
        )
        if skipped := self._width - len(self._stored):
            self.notes.append(
                f"{label_of(variants)} has {count(skipped, 'variant')} with a negative position, left out as "
                "in PLINK."
            )

    def _mismatch(self, contents: str, needed: str = "") -> DataError:
        return DataError(
            f"{self.label} has {contents}, but there are {count(self.rows, 'sample')} in "
            f"{label_of(self._files[2])} and {count(self._width, 'variant')} in "
            f"{label_of(self._files[1])}{needed}. Check that the three files are complete and belong "
            f"together."
        )

    def only(self, names: Sequence[str]) -> Self:
        """A copy that knows just enough to read these variants, and so is small to send."""
        small = copy.copy(self)
        small.position = {name: self.position[name] for name in names if name in self.position}
        small.names, small.variants = [], []
        small.attributes = small.row_labels = small.pedigree = small.families = small.excess = None
        small.companion = None
        return small


class BedSource(PlinkSource):
    """A PLINK 1 .bed file, with its .bim and .fam files."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with reading(self._calls, "PLINK genotypes"), self._calls.open("rb") as stream:
            if stream.read(3) != BED_MAGIC:
                raise DataError(
                    f"{self.label} is not a variant-major PLINK 1 file. "
                    "Write it again with `plink --make-bed`."
                )
        size, needed = self._calls.stat().st_size, 3 + self._width * -(-self.rows // 4)
        if size != needed:
            raise self._mismatch(f"{size:,} bytes", f", which need {needed:,}")

    def _read(self, positions: Array) -> Array:
        from bed_reader import open_bed

        with (
            reading(self._calls, "PLINK genotypes"),
            open_bed(existing(self._calls), iid_count=self.rows, sid_count=self._width, num_threads=1) as bed,
        ):
            calls = bed.read(np.s_[:, self._stored[positions]], dtype="int8", order="F")
        calls |= calls >> 7  # From -127 to -1.
        return calls

    def _bytes(self, positions: Array) -> Iterator[Array]:
        """The bytes of these variants, a row for each, in runs that stand together in the file."""
        stride, stored = -(-self.rows // 4), self._stored[positions]
        for run in np.split(stored, np.flatnonzero(np.diff(stored) != 1) + 1):
            with reading(self._calls, "PLINK genotypes"):
                packed = np.fromfile(
                    self._calls, np.uint8, len(run) * stride, offset=3 + int(run[0]) * stride
                )
            if len(packed) < len(run) * stride:
                raise self._mismatch("been cut short")
            yield packed.reshape(-1, stride)

    def _excess(self, variants: slice) -> Array:
        return np.concatenate(
            list(map(self._excess_of, self._bytes(np.arange(variants.start, variants.stop))))
        )

    def _excess_of(self, packed: Array) -> Array:
        # A call is two bits: none set for two ALT alleles, both for none, and one otherwise.
        packed[:, -1] &= 0xFF >> 2 * (-self.rows % 4)
        word_bytes = packed.shape[1] // 8 * 8
        pieces = packed[:, :word_bytes].view(np.uint64), packed[:, word_bytes:]
        return self.rows - np.add(*(np.bitwise_count(piece).sum(axis=1, dtype=np.int64) for piece in pieces))

    def words(self, positions: Array) -> Array:
        """The `counts` of these variants as `ckdsl.compute.bits` keeps them, never unpacked on the way."""
        from ckdsl.compute import bits

        words = np.empty((len(positions), bits.width(self.rows)), np.uint64)
        top = 0
        for packed in self._bytes(positions):
            words.view(np.uint8)[top : top + len(packed), : packed.shape[1]] = packed
            top += len(packed)
        bits.from_bed(words, self.flipped[positions], ~bits.mask(self.rows))
        return words


class PgenSource(PlinkSource):
    """A PLINK 2 .pgen file, with its lists of variants and samples. Its `dosages` are read if asked for."""

    def __init__(self, path: Path, *, dosages: bool) -> None:
        calls = existing(file_set(path)[0])
        with reading(calls, "PLINK 2 genotypes"):
            has_dosages = _has_dosages(calls)
        super().__init__(path, dosages=dosages and has_dosages)
        several = self._alleles.max() > 2
        self._offsets = np.append(0, self._alleles.cumsum()).astype(np.uintp) if several else None
        with self._reader():
            pass  # To open it is to check that the three files belong together.
        self.tell_of(
            filtered=self._filtered, has_dosages=has_dosages, passing="plink2 --var-filter --make-pgen"
        )

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        pgenlib = optional_library("pgenlib", self._files[0], converter="plink2 --make-bed")
        with reading(self._calls, "PLINK 2 genotypes"):
            with existing(self._calls).open("rb") as stream:
                head = stream.read(11)
            if head[:2] == BED_MAGIC[:2] and head[2:3] != BED_MAGIC[2:]:
                variants, samples = np.frombuffer(head, "<u4", 2, 3).tolist()
                if (variants, samples) != (self._width, self.rows):
                    raise self._mismatch(f"{count(samples, 'sample')} and {count(variants, 'variant')}")
            with pgenlib.PgenReader(
                bytes(self._calls), self.rows, self._width, allele_idx_offsets=self._offsets
            ) as reader:
                yield reader

    def _read(self, positions: Array) -> Array:
        stored = self._stored[positions].astype(np.uint32)
        references = np.empty((len(positions), self.rows), np.float32 if self.dosages else np.int8)
        with self._reader() as reader:
            (reader.read_dosages_list if self.dosages else reader.read_list)(stored, references, allele_idx=0)
        if self.dosages:
            return encode(np.where(references < 0, np.float32(np.nan), 2 - references)).T
        return np.where(references < 0, np.int8(-1), 2 - references).T


def _has_dosages(path: Path) -> bool:
    """Whether any variant of a .pgen file has dosages, which its header tells and the library does not."""
    with path.open("rb") as stream:
        head = stream.read(12)
        if len(head) < 12 or head[2] not in (0x10, 0x11):
            return head[2:3] in (b"\x03", b"\x04", b"\x20", b"\x21")
        variants, layout = int.from_bytes(head[3:7], "little"), head[11]
        if layout & 0x0C != 4:
            return False  # The records' types have no bits for dosages.
        # After the blocks' offsets, each block lists its records' types, lengths, alleles and flags.
        stream.seek(8 * -(-variants // _PGEN_BLOCK), os.SEEK_CUR)
        for start in range(0, variants, _PGEN_BLOCK):
            size = min(_PGEN_BLOCK, variants - start)
            if (np.frombuffer(stream.read(size), np.uint8) & 0x60).any():
                return True
            flags = -(-size // 8) if layout >> 6 == 3 else 0
            stream.seek(size * (1 + (layout & 3) + (layout >> 4 & 3)) + flags, os.SEEK_CUR)
    return False


def _records(
    path: Path, starts: tuple[str, ...], usual: Sequence[Sequence[str]]
) -> tuple[list[str], list[list[str]], list[int]]:
    """The header, the rows and their lines.

    A header begins with one of `starts`. Without one, the header is the first of the `usual` that the first
    row fills, and any further fields are left out.
    """
    header: list[str] = []
    lines: list[int] = []
    rows, width = [], 0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (fields := line.split()):
            continue
        if not lines and fields[0][0] == "#" and (fields[0] in starts or fields[0][:2] in ("#", "##")):
            if fields[0] in starts:
                header, width = [fields[0][1:], *fields[1:]], len(fields)
            continue
        if not header:
            # Between tabs, a space may be part of a name.
            tabbed = len(line.strip().split("\t"))
            width = tabbed if len(usual[0]) <= tabbed <= len(fields) else len(fields)
            header = list(next((names for names in usual if len(names) <= width), usual[0]))
            width = max(width, len(header))
        if len(fields) != width and len(fields := line.split("\t")) != width:
            raise DataError(
                f"{label_of(path)}, line {number}: there are {count(len(line.split()), 'field')}, where "
                f"{'PLINK' if width == len(header) else 'the first line'} has {width}. Correct the line."
            )
        rows.append(fields if width == len(header) else fields[: len(header)])
        lines.append(number)
    return header or list(usual[0]), rows, lines


def _require(path: Path, header: list[str], names: Sequence[str]) -> None:
    if lacking := [name for name in names if name not in header]:
        raise DataError(f"{label_of(path)}: its header has no {lacking[0]}. Write the file again with PLINK.")


def _samples(path: Path) -> Pedigree:
    header, rows, lines = _records(path, ("#FID", "#IID"), [BOOKKEEPING])
    _require(path, header, ["IID"])
    return Pedigree(path, header, rows, lines)


def _variants(path: Path) -> tuple[list[list[str]], int]:
    """The lines of a .bim or .pvar file in the order of a .bim, and how many failed their FILTER."""
    header, rows, lines = _records(path, ("#CHROM",), [_BIM, _SHORT_BIM])
    _require(path, header, _SHORT_BIM)
    filtered = 0
    if "FILTER" in header:
        j = header.index("FILTER")
        filtered = sum(fields[j] not in ("PASS", ".") for fields in rows)
    if tuple(header) != _BIM:
        order = [header.index(name) if name in header else None for name in _BIM]
        rows = [["0" if j is None else fields[j] for j in order] for fields in rows]
    for fields, line in zip(rows, lines, strict=True):
        if not fields[3].removeprefix("-").isdecimal():
            raise DataError(
                f"{label_of(path)}, line {line}: the position {quoted(fields[3])} is not a whole number. "
                "Correct the line."
            )
    return rows, filtered
