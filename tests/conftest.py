import gc
import os
from pathlib import Path

# Before NumPy loads. The cores are busy with other tests, so a library's threads would only wait for them.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_THREAD_TIMEOUT="4")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure():
    gc.set_threshold(50_000)


@pytest.fixture(scope="module", autouse=True)
def _garbage_is_sought_among_new_objects_only():
    """Modules, compiled kernels and caches live to the end, and a search through them all takes seconds."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the repository does not hold."""
    folder = os.environ.get("CKDSL_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CKDSL_REAL_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture(autouse=True)
def _charts_are_not_rendered(request):
    """A report's charts are built, but laid out and written only in tests/report and under `rendered`."""
    if request.node.path.parent.name == "report" or request.node.get_closest_marker("rendered"):
        yield
        return
    from matplotlib.figure import Figure

    from ckdsl.report.figures import Plot

    def savefig(figure, *arguments, **options):
        return None if figure.for_browser else Figure.savefig(figure, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plot, "savefig", savefig)
        yield


@pytest.fixture
def no_effects(monkeypatch):
    """For replicates that look at the selection alone, which is made before any effect is estimated."""
    from ckdsl.analysis import driver

    estimate = driver.estimate_effects

    def of_no_units(*arguments, units, leads, **options):
        return estimate(*arguments, units=units[:0], leads=leads[:0], **options)

    monkeypatch.setattr(driver, "estimate_effects", of_no_units)


@pytest.fixture
def no_screen(monkeypatch):
    """For replicates that do not look at the grade, which is all that the screen for misfits changes."""
    from ckdsl.analysis import driver

    monkeypatch.setattr(driver, "screened", lambda procedure, planned, *_: planned.guarantee)


@pytest.fixture
def no_tuning(monkeypatch):
    """For tests that any valid plan must pass. The candidates get arbitrary scores in place of a trial."""
    from ckdsl.procedures.covariates import tuning

    monkeypatch.setattr(tuning, "score", lambda part, plans, cells: [0.5] * len(plans))
