"""Gambles in words, and the doubts about them that pricing and choice share."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd


def gamble_in_words(high: float, p: float, low: float) -> str:
    if high == low or p in (0, 1):
        return f"{high if p else low:g} for sure"
    return f"{high:g} with chance {p:.3g}" + (f", else {low:g}" if low else "")


def unsigned_losses(frame: pd.DataFrame, headers: Mapping[str, str], outcomes: Iterable[str]) -> list[str]:
    return [
        f"{name} is read from {headers[name]!r}, which is never negative, so it counts as a gain. If it holds the "
        f"sizes of losses, use columns={{{name!r}: '-{headers[name]}'}}."
        for name in outcomes
        if re.search("loss|lose", headers[name], re.IGNORECASE) and frame[name].min() >= 0 and frame[name].max() > 0
    ]


def one_probability(risky: pd.Series) -> list[str]:
    levels = risky.round(12).unique()
    if len(levels) != 1 or len(risky) < 2:
        return []
    return [f"Every gamble has the probability {levels[0]:g}, and one probability cannot show a weighting curve."]
