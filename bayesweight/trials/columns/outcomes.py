"""Gambles whose outcomes are listed one by one, in the columns x1, p1, x2, p2 and so on."""

import re
from collections.abc import Iterable, Sequence

from bayesweight.errors import BayesweightError
from bayesweight.trials.columns.headers import header_key

MOST_OUTCOMES = 32
SUM_TOLERANCE = 1e-3  # Enough for thirds and sevenths written to four places.


def pair_names(prefix: str, count: int) -> tuple[tuple[str, str], ...]:
    return tuple((f"{prefix}x{number}", f"{prefix}p{number}") for number in range(1, count + 1))


def listed_columns(
    prefixes: Sequence[str], plain: Sequence[str], headers: Iterable[str]
) -> tuple[tuple[tuple[str, str], ...], ...]:
    """Each gamble's (outcome, chance) columns; nothing where the table has two-outcome gambles in `plain` columns."""
    keys = set(map(header_key, headers))

    def numbers(prefix: str, letter: str) -> set[int]:
        matches = (
            re.fullmatch(rf"{header_key(prefix)}{letter}([1-9]\d{{0,3}})", key) for key in keys
        )
        return {int(match[1]) for match in matches if match}

    counts = []
    for prefix in prefixes:
        amounts = numbers(prefix, "x")
        chances = numbers(prefix, "p")
        if 1 not in amounts & chances:
            return ()
        counts.append(max(amounts | chances))
    # In pricing x1 and x2 also name the two outcomes that go with a plain p.
    two_outcomes = (
        all(header_key(f"{prefix}p") in keys for prefix in prefixes) and max(counts, default=0) < 3
    )
    if two_outcomes or set(map(header_key, plain)) <= keys:
        return ()
    if max(counts, default=0) > MOST_OUTCOMES:
        raise BayesweightError(
            f"A gamble may have up to {MOST_OUTCOMES} outcomes, and these columns list {max(counts)}."
        )
    return tuple(pair_names(prefix, count) for prefix, count in zip(prefixes, counts))
