"""What a file's columns may say of the two options. Where they could say several things, there is no guess."""

import re

from bayesweight.trials.columns.headers import words_of
from bayesweight.trials.form import Kinds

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
    """By the words that they share, as x2 and p2 do. A chance is of the better outcome unless it says otherwise."""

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
            a, b = (
                _gamble(
                    prefix,
                    *(
                        [by_side[side][key] for key in sorted(by_side[0])]
                        for by_side in (amounts, chances)
                    ),
                )
                for side, prefix in enumerate(("b_", "a_") if names_first else ("a_", "b_"))
            )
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
