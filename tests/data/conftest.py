import numpy as np
import pytest
from bed_reader import to_bed

from ckdsl.data import open_data


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a file and return its path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load():
    """Open data and join it on its first column."""

    def joined(data, *, unlabeled=None, **options):
        catalog = open_data(data, **options)
        below = None if unlabeled is None else open_data(unlabeled, **options)
        anchor = next(name for name in catalog.names if name != options.get("key"))
        return catalog.join(anchor, [anchor], below)

    return joined


@pytest.fixture
def plink(tmp_path):
    """Write allele counts, -1 for missing, with an independent writer."""

    def write(counts, name="g", **properties):
        counts = np.asarray(counts, dtype=np.int8)
        rows, width = counts.shape
        defaults = {
            "iid": [f"{name}{i}" for i in range(rows)],
            "sid": [f"rs{j}" for j in range(width)],
            "chromosome": ["7"] * width,
            "bp_position": [100 * (j + 1) for j in range(width)],
            "allele_1": ["A"] * width,
            "allele_2": ["G"] * width,
        }
        path = tmp_path / f"{name}.bed"
        to_bed(path, np.where(counts < 0, np.int8(-127), counts), properties=defaults | properties)
        return path

    return write
