"""Whether the best model's lead is clear, and whether the criteria agree about it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

CRITERION_NAMES = {"aicc": "AICc", "waic": "WAIC", "elpd_loo": "LOO", "nll": "held-out NLL"}


def number(value: float) -> str:
    return "n/a" if np.isnan(value) else f"{value:,.{int(abs(value) < 100)}f}"


def with_error(value: float, error: float) -> str:
    return number(value) + (f" ± {number(error)}" if error > 0 else "")


class Lead(NamedTuple):
    """Of one criterion's best model over its second best. It is clear at two standard errors, or by its interval."""

    criterion: str
    best: str
    second: str
    margin: str
    clear: bool

    @classmethod
    def of(cls, table: pd.DataFrame, criterion: str) -> "Lead | None":
        behind = table[f"delta_{criterion}"].dropna().sort_values(kind="stable")
        if len(behind) < 2:
            return None
        (best, second) = behind.index[:2]
        gap = behind.iloc[1]
        error = table.loc[second].get(f"delta_{criterion}_se", np.nan)
        clear = table.loc[second, "lower"] > 0 if "lower" in table else gap > 2 * error
        return cls(CRITERION_NAMES[criterion], best, second, with_error(gap, error), bool(clear))


def disagreement(lead: Lead, tables: Iterable[pd.DataFrame]) -> str:
    """What the other criteria say against a lead: that another model is best, or that a clear lead is not."""
    others = []
    for table in tables:
        for name in CRITERION_NAMES:
            if f"delta_{name}" in table and table[f"delta_{name}"].notna().all():
                others.append(Lead.of(table, name))
    against = [
        f"by {other.criterion}, {other.best} leads {other.second} by {other.margin}"
        + ("" if other.best != lead.best else ", which is within its error")
        for other in others
        if other and (other.best != lead.best or (lead.clear and not other.clear))
    ]
    return f"The criteria disagree: {'; '.join(against)}." if against else ""
