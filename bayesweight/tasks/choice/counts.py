"""Choices that were counted: of `n` trials alike, `n_b` went to B. In a frame, `chose_b` is then their share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials.form import NOT_A_COUNT, Fault, Recording, is_count
from bayesweight.trials.numbers import matching

_ROUNDING = 0.00501  # The most by which a rate that is given to two places can be off.


class Counts(Recording):
    columns = ("n", "n_b")
    answering = ("n_b",)

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        n = values["n"].to_numpy()
        chosen = values["n_b"].to_numpy()
        possible = (chosen >= 0) & (chosen <= n) & (chosen == np.floor(chosen))
        faults = [
            Fault(~is_count(n), "n", NOT_A_COUNT),
            Fault(~possible, self.answering[0], self._misfit),
        ]
        valid = is_count(n) & possible
        values["n"] = np.where(valid, n, 1).astype(int)
        values["n_b"] = np.where(valid, chosen, 0).astype(int)
        values["chose_b"] = values["n_b"] / values["n"]
        return faults, []

    def agrees(self, values: pd.DataFrame, answers: np.ndarray) -> np.ndarray:
        shares = answers / 100 if np.any(answers > 1) else answers
        return np.asarray(np.abs(shares - values["chose_b"]) <= _ROUNDING)

    def check_missing(self, missed: Mapping[str, pd.Series]) -> None:
        name = self.answering[0]
        if matching(missed[name], [0]).any():
            raise BayesweightError(
                f"missing= names 0, but an {name} of 0 means that A was always chosen. "
                "Leave 0 out of missing=, and select the rows that hold answers with where=."
            )

    _misfit = "is not a count from 0 to n"


class CountedRates(Counts):
    columns = ("n", "rate_b")
    answering = rates = ("rate_b",)
    _misfit = "is not a rate from 0 to 1"

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        n = values["n"]
        rates = values.pop("rate_b")
        nearest = np.floor(n * rates + 0.5 + 1e-9)
        values["n_b"] = nearest.fillna(-1)
        gaps = (n * rates - nearest).abs()
        cause = (
            "Is n the number of choices behind each rate?"
            if (gaps / n > _ROUNDING).any()
            else "Rounded rates do that."
        )
        doubt = (
            f"n times rate_b is not a whole number in {np.sum(gaps > 1e-6):,} rows, and was taken as the nearest, "
            f"which is up to {gaps.max():.2g} away. {cause}"
        )
        return super().settle(values)[0], ([doubt] if (gaps > 1e-6).any() else [])


def by_option(frame: pd.DataFrame) -> pd.DataFrame:
    """Each row twice: first with its choices of A, and then with those of B."""
    chosen = np.round(frame["chose_b"] * frame["n"]).astype(int)
    return pd.concat(
        [frame.assign(chose_b=0, n=frame["n"] - chosen), frame.assign(chose_b=1, n=chosen)]
    )
