"""Choices that were counted: of `n` trials alike, `n_b` went to B. In a frame, `chose_b` is then their share."""

import numpy as np
import pandas as pd

from bayesweight.trials.form import Fault, Recording

_ROUNDING = 0.00501  # The most by which a rate that is given to two places can be off.


class Counts(Recording):
    columns = ("n", "n_b")
    answering = ("n_b",)

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        n, chosen = values["n"].to_numpy(), values["n_b"].to_numpy()
        faults = [
            Fault((n < 1) | (n % 1 > 0), "n", "is not a count of 1 or more"),
            Fault((chosen < 0) | (chosen > n) | (chosen % 1 > 0), self.answering[0], self._misfit),
        ]
        values[["n", "n_b"]] = np.nan_to_num(np.column_stack([n, chosen])).astype(int)
        values["chose_b"] = values["n_b"] / values["n"].clip(lower=1)
        return faults, []

    _misfit = "is not a count from 0 to n"


class CountedRates(Counts):
    columns = ("n", "rate_b")
    answering = rates = ("rate_b",)
    _misfit = "is not a rate from 0 to 1"

    def settle(self, values: pd.DataFrame) -> tuple[list[Fault], list[str]]:
        n, rates = values["n"], values.pop("rate_b")
        nearest = np.floor(n * rates + 0.5 + 1e-9)
        values["n_b"] = nearest.fillna(-1)
        gaps = (n * rates - nearest).abs()
        cause = (
            "Is n the number of choices behind each rate?" if (gaps / n > _ROUNDING).any() else "Rounded rates do that."
        )
        doubt = (
            f"n times rate_b is not a whole number in {np.sum(gaps > 1e-6):,} rows, and was taken as the nearest, "
            f"which is up to {gaps.max():.2g} away. {cause}"
        )
        return super().settle(values)[0], [doubt] * bool((gaps > 1e-6).any())


def by_option(frame: pd.DataFrame) -> pd.DataFrame:
    """Each row twice: first with its choices of A, and then with those of B."""
    chosen = np.round(frame["chose_b"] * frame["n"]).astype(int)
    return pd.concat([frame.assign(chose_b=0, n=frame["n"] - chosen), frame.assign(chose_b=1, n=chosen)])
