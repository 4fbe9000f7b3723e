"""VCF and BCF files as counts or dosages of the ALT allele."""

from __future__ import annotations

import gzip
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from xopen import xopen

from ckdsl.compute import scratch
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.dosages import PER_ALLELE
from ckdsl.data.files import extension, label_of, optional_library, reading, require_unpackable
from ckdsl.data.genotypes import vcf_fields
from ckdsl.data.genotypes.spool import Spool
from ckdsl.data.genotypes.variants import HeldGenotypes
from ckdsl.errors import DataError

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_CHUNK = 1 << 24
# The calls of rare variants pack far better than any table, so they get so many times the usual limit.
_ROOM = 3


def read_vcf(path: Path, *, dosages: bool) -> HeldGenotypes:
    """A VCF or BCF file, which is read all at once.

    Its `dosages` are read if they are asked for, or if a variant has nothing else.
    """
    with reading(path, "VCF"), ExitStack() as stack:
        padded, closed = _is_padded(path), _is_closed(path)
        file = stack.enter_context(_without_padding(path)) if padded else path
        source = _one_pass(path, file, dosages) or _one_pass(path, file, dosages=True)
    assert source is not None
    if not closed:
        source.warnings.append(
            f"{source.label} ends in the middle of a line. Check that it was not cut short."
        )
    return source


def _one_pass(path: Path, file: Path, dosages: bool) -> HeldGenotypes | None:
    """The calls or the `dosages` in `file`, which is `path` or a copy.

    None if calls are asked for, and a variant has only dosages.
    """
    cyvcf2 = optional_library("cyvcf2", path, converter="plink2 --make-pgen")
    variants, filtered, has_dosages = [], 0, False
    with closing(cyvcf2.VCF(str(file.resolve()))) as records:
        samples = list(records.samples)
        spool = Spool(path, len(samples), spills=dosages)
        for record in _without_blank_lines(records, path) if samples else ():
            held = set(record.FORMAT)
            place = f"{label_of(path)}, variant {record.CHROM}:{record.POS}"
            if held.isdisjoint(["GT", *vcf_fields.DOSAGE_FIELDS]):
                raise DataError(f"{place}: there is no GT, DS or GP field. Call genotypes, or remove it.")
            if dosages:
                spool.add(vcf_fields.dosage_codes(record, samples, place))
            elif "GT" in held:
                spool.add(vcf_fields.calls(record, place))
            else:
                return None
            alt = ",".join(record.ALT) or "."
            variants.append([record.CHROM, record.ID or ".", "0", str(record.POS), alt, record.REF])
            filtered += record.FILTER is not None
            has_dosages |= not held.isdisjoint(vcf_fields.DOSAGE_FIELDS)
    cells = _as_calls(spool.cells()) if dosages and not has_dosages else spool.cells()
    source = HeldGenotypes(path, variants, samples, cells, dosages=dosages and has_dosages)
    source.tell_of(filtered=filtered, has_dosages=has_dosages, passing="bcftools view -f PASS,.")
    return source


def _is_padded(path: Path) -> bool:
    """Whether a line of a text file ends in white space, which the library refuses or adds to an id."""
    if extension(path) != ".vcf":
        return False
    padded, unpacked = False, 0
    # `_is_closed` says what is wrong with a file that ends early.
    with path.open("rb") as packed, suppress(EOFError), xopen(packed, "rb", threads=0) as stream:
        while text := stream.read(_CHUNK) + stream.readline(_CHUNK):
            require_unpackable(path, unpacked := unpacked + len(text), _ROOM * packed.tell())
            padded |= any(line.endswith((b" ", b"\t", b" \r", b"\t\r")) for line in text.split(b"\n"))
    return padded


@contextmanager
def _without_padding(path: Path) -> Iterator[Path]:
    with scratch.temporary(Path(tempfile.mkdtemp(prefix="ckdsl-scratch-"))) as folder:
        copy = folder / "copy.vcf.gz"
        with xopen(path, "rb", threads=0) as lines, xopen(copy, "wb", compresslevel=1, threads=0) as stream:
            stream.writelines(line.rstrip() + b"\n" for line in lines)
        yield copy


def _without_blank_lines(records: Iterator[Any], path: Path) -> Iterator[Any]:
    """The records. The library takes a blank line for an empty record, or fails on it."""
    done = 0
    try:
        for record in records:
            if record.CHROM.strip():
                done += 1
                yield record
    except Exception:
        if extension(path) != ".vcf":
            raise
        if (line := _line_of_record(path, done)) is not None:
            raise DataError(
                f"{label_of(path)}, line {line}: this variant cannot be read. Check that no blank line "
                "stands before it, and that it has a field for every sample, with tabs between."
            ) from None


def _line_of_record(path: Path, number: int) -> int | None:
    """The line on which the record of this `number`, from 0, stands. None if there are fewer."""
    with xopen(path, "rb", threads=0) as lines:
        filled = (place for place, line in enumerate(lines, 1) if line.strip() and not line.startswith(b"#"))
        return next(islice(filled, number, None), None)


def _as_calls(codes: Any) -> Array:
    """The allele counts of dosages that are all whole."""
    calls = codes if isinstance(codes, np.ndarray) else np.empty(codes.shape, np.int8)
    for run in chunks(*codes.shape):
        calls[run] = codes[run] // PER_ALLELE
    return calls


def _is_closed(path: Path) -> bool:
    """Whether a plain file ends with a line. A compressed one that was cut short is refused."""
    with path.open("rb") as stream:
        head = stream.read(16)
        stream.seek(max(0, path.stat().st_size - len(_BGZF_END)))
        tail = stream.read()
    if not head.startswith(_BGZF_END[:2]):
        return not head.startswith(b"#") or tail.endswith(b"\n")
    cause = None
    if head[:4] == _BGZF_END[:4] and head[12:14] == b"BC":
        cause = None if tail == _BGZF_END else "the BGZF end block is missing"
    else:
        try:
            with gzip.open(path) as packed:
                while packed.read(1 << 22):
                    pass
        except EOFError:
            cause = "its gzip stream has no end"
    if cause:
        raise DataError(f"{label_of(path)} was cut short: {cause}. Copy or download it again.")
    return True
