"""The calls in docs/published.md give the likelihoods of their sources."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import one_subject, true_probabilities
from numpy.testing import assert_allclose
from scipy.special import expit

import bayesweight as bw

PAGE = (Path(__file__).parents[2] / "docs/published.md").read_text()
DATA = pd.DataFrame(
    {"subjID": 1, "gain": [2, 9, 12, 30], "loss": [-1, 4, 0, -24], "cert": [0, 0, 5, 0], "gamble": [0, 1, 1, 0]}
)


@pytest.mark.parametrize(
    ("name", "rho", "aversion"),
    [("ra_prospect", 0.8, 1.7), ("ra_no_loss_aversion", 0.8, 1), ("ra_no_risk_aversion", 1, 1.7)],
)
def test_the_risk_models_of_hbayesdm(name, rho, aversion, tmp_path, monkeypatch):
    models, reading = re.findall(r"```py\w*\n(.*?)```", PAGE, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("ra_data.txt", sep="\t", index=False)
    exec(models.partition("fit = ")[0] + reading, names := {"bw": bw})
    truth = {"sensitivity": 0.6, "loss_aversion": aversion} | ({"alpha_gain": rho} if rho != 1 else {})
    frame = names["trials"].frame.drop(columns="subject").assign(chose_b=1)
    gamble = (DATA["gain"] ** rho - aversion * np.abs(DATA["loss"]) ** rho) / 2
    found = true_probabilities(one_subject(names[name], frame, parameters=truth), frame)
    assert_allclose(found, expit(0.6 * (gamble - DATA["cert"] ** rho)))
