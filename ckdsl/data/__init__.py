"""Files and frames in, typed and named columns out.

Names load on first use, so that reading a model's text does not pay for pandas.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ckdsl.data.columns.coding import StateCodes as StateCodes
    from ckdsl.data.columns.coding import levels_of as levels_of
    from ckdsl.data.columns.dataset import Dataset as Dataset
    from ckdsl.data.files import checksum as checksum
    from ckdsl.data.formats import open_data as open_data
    from ckdsl.data.formats import read_attributes as read_attributes
    from ckdsl.data.graphs.edges import read_edges as read_edges
    from ckdsl.data.joins.catalog import Catalog as Catalog
    from ckdsl.data.output.atomic import atomic_directory as atomic_directory
    from ckdsl.data.output.atomic import atomic_file as atomic_file
    from ckdsl.data.output.atomic import check_target as check_target
    from ckdsl.data.output.block import Block as Block
    from ckdsl.data.output.write import check_frame_target as check_frame_target
    from ckdsl.data.output.write import check_matrix_target as check_matrix_target
    from ckdsl.data.output.write import matrix_files as matrix_files
    from ckdsl.data.output.write import write_frame as write_frame
    from ckdsl.data.text import read_text as read_text

_MODULES = {
    "output.atomic": ["atomic_directory", "atomic_file", "check_target"],
    "joins.catalog": ["Catalog"],
    "columns.coding": ["StateCodes", "levels_of"],
    "columns.dataset": ["Dataset"],
    "graphs.edges": ["read_edges"],
    "files": ["checksum"],
    "formats": ["open_data", "read_attributes"],
    "text": ["read_text"],
    "output.block": ["Block"],
    "output.write": ["check_frame_target", "check_matrix_target", "matrix_files", "write_frame"],
}
__all__ = [name for names in _MODULES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
