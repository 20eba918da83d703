"""The lotteries of the Choice Prediction Competitions, expanded into their outcomes."""

from math import comb

import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials.columns.outcomes import MOST_OUTCOMES, pair_names
from bayesweight.trials.formats.frames import enforce_size
from bayesweight.trials.numbers import field_text
from bayesweight.trials.raw import RawTable

SHAPES = ("symm", "r-skew", "l-skew")


def lottery(mean: float, shape: str, count: int) -> list[tuple[float, float]]:
    """(outcome, chance) pairs. A ValueError says what is wrong."""
    if count == 1:
        return [(mean, 1.0)]
    if not 1 < count < MOST_OUTCOMES:
        raise ValueError(
            f"must be from 1 to {MOST_OUTCOMES - 1}, as a gamble has at most {MOST_OUTCOMES} outcomes"
        )
    if shape.casefold() == "symm":
        return [
            (mean + j - (count - 1) / 2, comb(count - 1, j) / 2 ** (count - 1))
            for j in range(count)
        ]
    side = {"r-skew": 1, "l-skew": -1}.get(shape.casefold())
    if side is None:
        raise ValueError(f"is over 1, but the shape {shape!r} is not Symm, R-skew or L-skew")
    return [
        (mean + side * (2**i - count - 1), 0.5 ** min(i, count - 1)) for i in range(1, count + 1)
    ]


def _gamble(high: str, chance: str, low: str, shape: str, count: str) -> list[str]:
    try:
        mean = float(high.replace(",", "."))
        p = float(chance.replace(",", "."))
        other = float(low.replace(",", "."))
        size = float(count.replace(",", "."))
    except ValueError:
        raise ValueError("belongs to a gamble with a field that is not a number") from None
    if not size.is_integer():
        raise ValueError("is not a whole number")
    pairs = [(x, p * share) for x, share in lottery(mean, shape, int(size))] + [
        (other, round(1 - p, 14))
    ]
    fields = []
    for pair in pairs:
        if pair[1]:
            for number in pair:
                fields.append(field_text(number))
    return fields


def expand(table: RawTable, option: str) -> dict[int, tuple[str, str]]:
    """Add the columns that list one option's outcomes, and return the faults by row."""
    # CPC15's own files have one lottery, which is B's.
    unlettered = "" if option == "b" else option
    count = table.header(f"lotnum{option}") or table.header(f"lotnum{unlettered}")
    shape = table.header(f"lotshape{option}") or table.header(f"lotshape{unlettered}")
    given = table.fields[[table.header(f"{key}{option}") for key in ("h", "ph", "l")]]
    given = given.assign(
        shape=table.fields[shape] if shape else "", count=table.fields[count] if count else "1"
    )
    if not shape and (pd.to_numeric(given["count"], errors="coerce") > 1).any():
        raise BayesweightError(
            f"{table.name} has lotteries in {count}, but no LotShape column to expand them by."
        )
    if not count and given["shape"].str.casefold().isin(SHAPES).any():
        raise BayesweightError(
            f"{table.name} has lotteries in {shape}, but no LotNum{option.upper()} for their sizes."
        )
    which, distinct = pd.MultiIndex.from_frame(given).factorize()
    rows = []
    faults: dict[int, tuple[str, str]] = {}
    for number, fields in enumerate(distinct):
        try:
            rows.append(_gamble(*fields))
        except ValueError as error:
            rows.append(["0", "1"])
            faults |= dict.fromkeys(
                given.index[which == number], (str(count or given.columns[0]), str(error))
            )
    listed = pd.DataFrame(
        [row + [""] * (max(map(len, rows)) - len(row)) for row in rows], dtype=object
    )
    enforce_size(
        len(given),
        table.fields.shape[1] + listed.shape[1],
        f"{table.name}, with its lotteries expanded,",
    )
    for place, name in enumerate(
        name for pair in pair_names(f"{option}_", listed.shape[1] // 2) for name in pair
    ):
        table.add(name, listed[place].to_numpy()[which])
    return faults
