"""The manual's R example. conda-forge has both r-base and r-reticulate."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesweight as bw

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="It needs R, with reticulate.")
def test_r_gets_the_numbers_that_python_has(tmp_path):
    (example,) = re.findall(r"```r\n(.*?)```", (ROOT / "docs/r.md").read_text(), re.DOTALL)
    (tmp_path / "example.R").write_text(example + 'write.csv(people[, 1:4], "people.csv")\n')
    (tmp_path / "data").symlink_to(ROOT / "data")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    subprocess.run(["Rscript", "example.R"], cwd=tmp_path, env=environment, check=True)

    fit = bw.load(tmp_path / "fit.nc")
    assert len(fit.trials) == 800
    assert_allclose(pd.read_csv(tmp_path / "people.csv")["gamma"], fit.summary()["gamma"])
