"""Installed outside the checkout, with no extras, the package runs its demo."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_install_runs_the_demo(source, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    run(sys.executable, "-m", "venv", "environment")
    tools, package = tmp_path / "environment" / "bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(tools / "pip", "wheel", "--no-deps", ROOT)
        package = next(tmp_path.glob("gibbsframe-*.whl"))
    run(tools / "pip", "install", package)
    cold, warm = run(tools / "gibbsframe", "demo", "-o", "out"), run(tools / "gibbsframe", "demo")
    assert "compiling" in cold.stderr.lower() and "compiling" not in warm.stderr.lower()
    assert "Converged" in warm.stdout and (tmp_path / "out" / "report.html").exists()


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Stands in for a read-only install, which permissions cannot imitate for the superuser."""
    script = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import numpy as np
from gibbsframe.kernels.sums import dot
print(dot(np.ones(3), np.ones(3)), dot.stats.cache_path)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ
    )
    assert done.stdout.split() == ["3.0", "None"], done.stderr
