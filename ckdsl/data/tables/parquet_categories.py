"""The order of a categorical column's classes, where pyarrow does not give it back with a Parquet file.

pyarrow stores the order of text. Of other classes it stores only that they have one: the file is the same,
byte for byte, whichever it was. fastparquet lists all kinds of classes in order, in a dictionary page.
"""

from __future__ import annotations

import base64
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from ckdsl.data.tables.frames import ORDER_LOST, pandas_categoricals

_WIDTHS = {"INT32": pa.int32(), "INT64": pa.int64(), "FLOAT": pa.float32(), "DOUBLE": pa.float64()}
# pyarrow has no name for Parquet's LZ4_RAW.
_CODECS = {"LZ4": "lz4_raw", "UNKNOWN": "lz4_raw"}


class StoredCategories:
    """What the Parquet file in a `stream` holds of its categorical columns."""

    def __init__(self, stream: BinaryIO) -> None:
        import pyarrow.parquet as pq

        file = pq.ParquetFile(stream)
        schema, metadata = file.schema_arrow, file.metadata
        self._ordered = pandas_categoricals(schema)
        if written := (metadata.metadata or {}).get(b"ARROW:schema"):
            for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written))):
                if pa.types.is_dictionary(field.type) and field.type.ordered:
                    self._ordered[field.name] = True
        self._classes: dict[str, pa.Array] = {}
        if not (metadata.created_by or "").startswith("fastparquet") or not metadata.num_row_groups:
            return
        for chunk in map(metadata.row_group(0).column, range(metadata.num_columns)):
            if (name := chunk.path_in_schema) not in self._ordered or not chunk.has_dictionary_page:
                continue
            if chunk.physical_type == "BYTE_ARRAY":
                texts = pq.ParquetFile(stream, read_dictionary=[name]).read_row_group(0, [name])
                self._classes[name] = texts[name].chunk(0).dictionary
            elif (width := _WIDTHS.get(chunk.physical_type)) is not None:
                stream.seek(chunk.dictionary_page_offset)
                page = stream.read(chunk.data_page_offset - chunk.dictionary_page_offset)
                numbers = _dictionary(page, chunk.compression, width)
                self._classes[name] = numbers.cast(schema.field(name).type, safe=False)

    def restore(self, table: pa.Table) -> pa.Table:
        """Rows of the file, with classes in their order, and a mark on each column whose order is lost."""
        for name, ordered in self._ordered.items():
            j = table.schema.get_field_index(name)
            if j < 0 or pa.types.is_dictionary((field := table.field(j)).type):
                continue
            cells, classes = table.column(j).combine_chunks(), self._classes.get(name)
            codes = None if classes is None else pc.index_in(cells, classes)
            # Rows that were appended later may have classes that the first ones did not list.
            if codes is not None and codes.null_count == cells.null_count:
                cells = pa.DictionaryArray.from_arrays(codes, classes, ordered=ordered)
                table = table.set_column(j, name, cells)
            elif ordered:
                table = table.set_column(j, field.with_metadata({ORDER_LOST: ""}), cells)
        return table


def _dictionary(page: bytes, compression: str, width: pa.DataType) -> pa.Array:
    """The numbers in a dictionary page. Its header begins with its kind, its size and its packed size."""
    _, size, packed_size = islice(_thrift_integers(page), 3)
    values = pa.py_buffer(page[-packed_size:])
    if compression != "UNCOMPRESSED":
        values = pa.decompress(values, size, _CODECS.get(compression, compression))
    return pa.Array.from_buffers(width, size // width.byte_width, [None, values])


def _thrift_integers(header: bytes) -> Iterator[int]:
    """In Thrift's compact form, a field is one byte, and then twice its value, seven bits to a byte."""
    stream = iter(header)
    for _ in stream:
        doubled = 0
        for place, byte in enumerate(stream):
            doubled |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                break
        yield doubled // 2
