"""The default against NUTS, on real people who are pooled.

python benchmarks/against_nuts.py TASK [MODEL]

TASK is estimation (the 24 of JDB, in whole percents), pricing (20 of Zhang's) or choice (20 of
Vives's). With free curves, NUTS can take hours on the last two.
"""

import sys
import warnings

import pandas as pd
from common import QUICK, jdb, stand_in, vives, zhang

import bayesweight as bw

SDS_IN_INTERVAL = 3.29


def people_of(task: str) -> bw.Trials:
    if QUICK:
        return stand_in(task)
    if task == "estimation":
        return jdb()
    trials = zhang("pricing") if task == "pricing" else vives()
    return trials.subset(subjects=trials.subjects[:20])


def summaries(fit: bw.Fit) -> pd.DataFrame:
    """Every summary of the group and of each person."""
    checks = fit.summary(level="group").filter(regex="^(r_hat|ess_bulk|divergences|status)$")
    print(checks.iloc[0].to_dict())
    tables = [fit.summary(level=level, tidy=True) for level in ("group", "subject")]
    return pd.concat(tables).reset_index()


def against_nuts(nuts: bw.Fit) -> pd.DataFrame:
    """For each summary, the default's ``shift`` in NUTS's sd, and its relative ``width``."""
    default = bw.fit(nuts.trials, nuts.model, pooling="partial", draws=25 if QUICK else 2000)
    ours = summaries(default)
    exact = summaries(nuts)
    widths = exact["upper"] - exact["lower"]
    shifts = (ours["estimate"] - exact["estimate"]).abs() / (widths / SDS_IN_INTERVAL)
    table = pd.DataFrame({"shift": shifts, "width": (ours["upper"] - ours["lower"]) / widths})
    statuses = [fit.summary(level="group")["status"].item() for fit in (default, nuts)]
    table.attrs["converged"] = statuses == ["ok", "ok"]
    print(table.quantile([0.05, 0.5, 0.95, 1]).round(2))
    return table


def by_nuts(task: str, model: str = "FreeP+FreeE") -> bw.Fit:
    # A chooser's curvature varies sixfold over the posterior, so NUTS needs short steps there.
    target_accept = 0.97 if task == "choice" else None
    options = {"draws": 25 if QUICK else 600, "target_accept": target_accept}
    return bw.fit(people_of(task), model, pooling="partial", method="nuts", **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    against_nuts(by_nuts(*sys.argv[1:]))
