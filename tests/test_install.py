"""The package as a user gets it: installed elsewhere, with only its declared dependencies."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def test_a_wheel_and_a_git_url_install_and_run(tmp_path):
    def run(*command):
        return subprocess.run(
            list(map(str, command)), cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "env")
    scripts = tmp_path / "env" / "bin"
    prices = ROOT / "data/simulated_pricing.csv"
    for number, source in enumerate([next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"]):
        run(scripts / "pip", "install", "--no-compile", source)
        run(scripts / "bayesweight", "fit", prices, "--model", "LILO", "--no-findings", "--out", f"fit{number}")
        assert (tmp_path / f"fit{number}" / "report.html").exists()
        assert list(tmp_path.glob("env/lib/*/site-packages/bayesweight/py.typed"))
        run(scripts / "pip", "uninstall", "--yes", "bayesweight")
