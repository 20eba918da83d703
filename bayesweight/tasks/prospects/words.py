"""Gambles in words, and the doubts about them that pricing and choice share."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesweight.tasks.prospects.gambles import Gambles, listed


def gamble_in_words(trial: Mapping[str, Any], prefix: str = "") -> str:
    (amounts,), (chances,) = listed(pd.DataFrame([trial]), prefix)
    pairs = [(x, p) for x, p in zip(amounts, chances) if p > 0]
    if len({x for x, _ in pairs}) == 1:
        return f"{pairs[0][0]:g} for sure"
    *first, (last, _) = pairs
    return ", ".join(f"{x:g} with chance {p:.3g}" for x, p in first) + (
        f", else {last:g}" if last else ""
    )


def unsigned_losses(
    frame: pd.DataFrame, headers: Mapping[str, str], outcomes: Iterable[str]
) -> list[str]:
    return [
        f"{name} is read from {headers[name]!r}, which is never negative, so it counts as a gain. If it holds the "
        f"sizes of losses, use columns={{{name!r}: '-{headers[name]}'}}."
        for name in outcomes
        if re.search("loss|lose", headers.get(name, ""), re.IGNORECASE)
        and frame[name].min() >= 0 < frame[name].max()
    ]


def one_probability(gambles: Iterable[Gambles]) -> list[str]:
    reached = np.concatenate(
        [np.cumsum(gamble.chances, axis=1).ravel() for gamble in gambles]
    ).round(12)
    levels = np.unique(reached[reached < 1])
    if len(levels) != 1:
        return []
    return [
        f"Every gamble has the probability {levels[0]:g}, and one probability cannot show a weighting curve."
    ]
