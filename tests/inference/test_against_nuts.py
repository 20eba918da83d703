"""The default is unadjusted, so this bounds its bias, on real people. Run with -s to see the figures."""

import pandas as pd
import pytest
from common import jdb, vives, zhang

import bayesweight as bw

pytestmark = pytest.mark.slow
STUDIES = {"estimation": jdb, "pricing": lambda: zhang("pricing"), "choice": vives}
NO_YARDSTICK = pytest.mark.xfail(reason="NUTS does not converge on pooled choosers with free curves")


def summaries(trials, **options):
    fit = bw.fit(trials, "FreeP+FreeE", pooling="partial", **options)
    group = fit.summary(level="group").iloc[0]
    print(options, group.filter(regex="^(r_hat|ess_bulk|divergences|status)$").to_dict())
    assert group["status"] == "ok"
    return pd.concat([fit.summary(level=level, tidy=True) for level in ("group", "subject")]).reset_index()


@pytest.mark.parametrize("task", ["estimation", "pricing", pytest.param("choice", marks=NO_YARDSTICK)])
def test_the_default_agrees_with_nuts(real_data, task):
    trials = STUDIES[task]()
    trials = trials.subset(subjects=trials.subjects[: 24 if task == "estimation" else 20])
    ours = summaries(trials, draws=2000)
    # A chooser's curvature varies sixfold over the posterior, so NUTS needs short steps there.
    exact = summaries(trials, method="nuts", draws=600, target_accept=0.97 if task == "choice" else None)
    sds = (exact["upper"] - exact["lower"]) / 3.29
    shifts = (ours["estimate"] - exact["estimate"]).abs() / sds
    widths = (ours["upper"] - ours["lower"]) / 3.29 / sds
    print("shifts in sd", shifts.quantile([0.5, 0.95, 1]).round(2).tolist())
    print("widths", widths.quantile([0.05, 0.5, 0.95]).round(2).tolist())
    assert shifts.median() < 0.1 and shifts.max() < 0.25
    assert widths.median() == pytest.approx(1, abs=0.04)
    assert widths.between(0.9, 1.1).mean() > 0.8
