"""The default against NUTS, on real people who are pooled.

python benchmarks/against_nuts.py TASK [MODEL]

TASK is estimation (the 24 of JDB, in whole percents), pricing (20 of Zhang's) or choice (20 of
Vives's). With free curves, NUTS can take hours on the last two.
"""

import sys
import warnings
from typing import Any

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


def summaries(trials: bw.Trials, model: str, **options: Any) -> tuple[pd.DataFrame, str]:
    """Every summary of the group and of each person, and the group's status."""
    fit = bw.fit(trials, model, pooling="partial", **options)
    group = fit.summary(level="group").iloc[0]
    print(options, group.filter(regex="^(r_hat|ess_bulk|divergences|status)$").to_dict())
    tables = [fit.summary(level=level, tidy=True) for level in ("group", "subject")]
    return pd.concat(tables).reset_index(), group["status"]


def against_nuts(task: str, model: str = "FreeP+FreeE") -> pd.DataFrame:
    """For each summary, the default's ``shift`` in NUTS's sd, and its relative ``width``."""
    trials = people_of(task)
    # A chooser's curvature varies sixfold over the posterior, so NUTS needs short steps there.
    target_accept = 0.97 if task == "choice" else None
    ours, our_status = summaries(trials, model, draws=25 if QUICK else 2000)
    exact, exact_status = summaries(
        trials, model, method="nuts", draws=25 if QUICK else 600, target_accept=target_accept
    )
    widths = exact["upper"] - exact["lower"]
    shifts = (ours["estimate"] - exact["estimate"]).abs() / (widths / SDS_IN_INTERVAL)
    table = pd.DataFrame({"shift": shifts, "width": (ours["upper"] - ours["lower"]) / widths})
    table.attrs["converged"] = our_status == exact_status == "ok"
    print(table.quantile([0.05, 0.5, 0.95, 1]).round(2))
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    against_nuts(*sys.argv[1:])
