import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the repository does not hold."""
    folder = os.environ.get("CKDSL_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CKDSL_REAL_DATA does not name the folder of real data")
    return Path(folder)
