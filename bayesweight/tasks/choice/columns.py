"""Choices as files hold them: as counts, and under headers whose meaning can be guessed."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesweight.data.fields import matching, words_of
from bayesweight.data.form import NOT_A_COUNT, Fault, Kinds, Recording, is_count
from bayesweight.errors import BayesweightError

# Choices that were counted: of `n` trials alike, `n_b` went to B. In a frame, `chose_b` is then
# their share.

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
            f"n times rate_b is not a whole number in {np.sum(gaps > 1e-6):,} rows, and was taken "
            f"as the nearest, which is up to {gaps.max():.2g} away. {cause}"
        )
        return super().settle(values)[0], ([doubt] if (gaps > 1e-6).any() else [])


def by_option(frame: pd.DataFrame) -> pd.DataFrame:
    """Each row twice: first with its choices of A, and then with those of B."""
    chosen = np.round(frame["chose_b"] * frame["n"]).astype(int)
    return pd.concat(
        [frame.assign(chose_b=0, n=frame["n"] - chosen), frame.assign(chose_b=1, n=chosen)]
    )


# What a file's columns may say of the two options. Where they could say several things, there is no
# guess.

_SIDES = (("a", "b"), ("left", "right"), ("l", "r"), ("safe", "risky"), ("s", "r"), ("1", "2"))
_SURE = re.compile("sure|cert|safe|fix", re.IGNORECASE)
_RISKY = re.compile("risk|gambl|lott", re.IGNORECASE)
_WORSE = re.compile("los[se]|low|min|small", re.IGNORECASE)
_REFUSAL = re.compile("^(reject|refus|declin)", re.IGNORECASE)


def _of_side(headers: list[str], side: str) -> dict[tuple[str, ...], str]:
    """The headers that name this side, by their other words."""
    by_words = {}
    for header in headers:
        words = words_of(header)
        if side in words:
            words.remove(side)
            by_words[tuple(words)] = header
    return by_words


def _its_outcome_first(amounts: list[str], chance: str) -> list[str]:
    """By the words that they share, as x2 and p2 do.

    A chance is of the better outcome unless it says otherwise.
    """

    def likeness(amount: str) -> tuple[int, bool]:
        shared = set(words_of(amount)) & set(words_of(chance))
        return len(shared), bool(_WORSE.search(amount)) == bool(_WORSE.search(chance))

    return sorted(amounts, key=likeness, reverse=True)


def _gamble(prefix: str, amounts: list[str], chances: list[str]) -> dict[str, str]:
    if len(chances) == 1 and len(amounts) in (1, 2):
        amounts = _its_outcome_first(amounts, chances[0])
        return {
            f"{prefix}high": amounts[0],
            f"{prefix}p": chances[0],
            f"{prefix}low": [*amounts, "0"][1],
        }
    pairs = enumerate(zip(amounts, chances) if len(amounts) == len(chances) else (), 1)
    columns = {}
    for number, pair in pairs:
        for letter, header in zip("xp", pair):
            columns[f"{prefix}{letter}{number}"] = header
    return columns


def _two_gambles(kinds: Kinds) -> dict[str, str] | None:
    """From headers that come in pairs, as A_p1 and B_p1 do."""
    for sides in _SIDES:
        amounts, chances = (
            [_of_side(headers, side) for side in sides]
            for headers in (kinds.amounts, kinds.probabilities)
        )
        paired = amounts[0].keys() == amounts[1].keys() and chances[0].keys() == chances[1].keys()
        if paired and 2 * len(chances[0]) == len(kinds.probabilities):
            # A header such as chose_left is true of the side that it names, which must then be B.
            words = set(words_of(kinds.choices[0]))
            names_first = set(sides) & words == {sides[0]} and (
                sides[0].isalpha() or "chose" in words
            )
            options = []
            for side, prefix in enumerate(("b_", "a_") if names_first else ("a_", "b_")):
                its_amounts = [amounts[side][key] for key in sorted(amounts[0])]
                its_chances = [chances[side][key] for key in sorted(chances[0])]
                options.append(_gamble(prefix, its_amounts, its_chances))
            a, b = options
            if a:
                return a | b
    return None


def _gamble_or_sure(kinds: Kinds) -> dict[str, str] | None:
    sure = [header for header in kinds.amounts if _SURE.search(header)]
    loss = [header for header in kinds.amounts if "loss" in header.casefold()]
    prize = [header for header in kinds.amounts if header not in sure + loss]
    if max(map(len, (sure, loss))) > 1 or len(prize) != 1 or len(kinds.probabilities) != 1:
        return None
    header = kinds.choices[0]
    names_sure = _REFUSAL.search(header) or (_SURE.search(header) and not _RISKY.search(header))
    certain, risky = "ba" if names_sure else "ab"
    (chance,) = kinds.probabilities
    outcomes = [prize[0], f"-abs(`{loss[0]}`)" if loss else "0"]
    high, low = outcomes[::-1] if loss and _WORSE.search(chance) else outcomes
    return {
        **dict.fromkeys((f"{certain}_high", f"{certain}_low"), [*sure, "SURE_AMOUNT"][0]),
        f"{certain}_p": "1",
        f"{risky}_high": high,
        f"{risky}_p": chance,
        f"{risky}_low": low,
    }


def guess_choices(kinds: Kinds) -> dict[str, str] | None:
    stimuli = kinds.choices and (_two_gambles(kinds) or _gamble_or_sure(kinds))
    return stimuli | {"chose_b": kinds.choices[0]} if stimuli else None
