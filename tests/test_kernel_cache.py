"""An upgrade must not leave a kernel running the old code of another file."""

import os
import shutil
import subprocess
import sys

from samples import ROOT

CALLER = "from ckdsl.callee import inner\nfrom ckdsl.compute.compiled import njit\n"
CALLER += "@njit()\ndef outer():\n    return inner()\n"
CALLEE = "from ckdsl.compute.compiled import njit\n@njit()\ndef inner():\n    return {}\n"


def test_a_kernel_is_compiled_again_when_any_source_or_the_version_changes(tmp_path):
    package = shutil.copytree(
        ROOT / "ckdsl", tmp_path / "ckdsl", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "caller.py").write_text(CALLER)

    def call():
        """What the kernel returns, and whether it came from the cache."""
        script = "from ckdsl.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": "", "CKDSL_CACHE_DIR": ""}
        printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment)
        return tuple(map(int, printed.split()))

    (package / "callee.py").write_text(CALLEE.format(1))
    assert [call(), call()] == [(1, 0), (1, 1)]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert call() == (2, 0)
    with (package / "__init__.py").open("a") as source:
        source.write('__version__ = "99"\n')
    assert call() == (2, 0)
    assert len(list((package / "__pycache__").glob("kernels-*"))) == 1
