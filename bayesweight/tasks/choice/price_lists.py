"""Price lists: lines in which one option gets steadily better, so that a person switches to it once."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.errors import first_few
from bayesweight.tasks.choice.problems import Problems
from bayesweight.trials.columns.derived import SWITCH_LIST
from bayesweight.trials.columns.headers import header_key


def line_numbers(frame: pd.DataFrame) -> pd.Series | None:
    """The user's column that numbers each list's lines, if there is one."""
    for key in ("row", "line"):
        for name in frame:
            if (
                header_key(name) == key
                and frame[name].dtype.kind in "if"
                and frame[name].nunique() > 1
            ):
                return frame[name]
    return None


def list_numbers(frame: pd.DataFrame) -> np.ndarray:
    """Equal for the lines of one list, whoever met it. A row with no label is a list of one line: its problem."""
    labelled = pd.factorize(frame[SWITCH_LIST])[0]
    return np.asarray(
        np.where(labelled < 0, labelled.max() + 1 + Problems.of(frame).number, labelled)
    )


class Lists(NamedTuple):
    """Each person's lists."""

    of_row: np.ndarray
    lines: np.ndarray
    switches_once: (
        np.ndarray
    )  # Or never; and towards the option whose expected value gains along the list.
    steady: np.ndarray  # Whether that gain rises, and never falls.
    ends_better: (
        np.ndarray
    )  # 1 if it ends on that option and began on the other, -1 for the reverse, or else 0.

    @classmethod
    def of(cls, frame: pd.DataFrame, labels: pd.Series | None = None) -> "Lists":
        labels = (
            frame.get(SWITCH_LIST, pd.Series(np.nan, frame.index)) if labels is None else labels
        )
        codes = np.where(labels.isna(), -1 - np.arange(len(frame)), pd.factorize(labels)[0])
        of_row = pd.factorize(pd.factorize(frame["subject"])[0] * (2 * len(frame) + 1) + codes)[0]
        numbers = line_numbers(frame)
        order = np.lexsort([of_row] if numbers is None else [numbers, of_row])
        within = np.diff(of_row[order]) == 0
        lists = of_row[order][1:][within]
        count = of_row.max() + 1
        gains = np.diff(Problems.of(frame).advantage_of_b()[order])[within]
        moves = np.diff(frame["chose_b"].to_numpy()[order])[within]
        towards = np.where(np.bincount(lists, gains, count) < 0, -1, 1)[lists]
        once = np.bincount(lists, towards * moves < 0, count) == 0
        steady = np.bincount(lists, towards * gains < 0, count) == 0
        steady &= np.bincount(lists, np.abs(gains), count) > 0
        return cls(
            of_row, np.bincount(of_row), once, steady, np.bincount(lists, towards * moves, count)
        )

    def switching_back(self, frame: pd.DataFrame) -> str:
        people = frame["subject"][~self.switches_once[self.of_row]].unique()
        lists = f"{np.sum(~self.switches_once):,} of {np.sum(self.lines > 1):,} lists"
        who = "1 person switches" if len(people) == 1 else f"{len(people)} people switch"
        if not len(people):
            return ""
        return f"{who} back, or the wrong way, in {lists} ({first_few(people)})"


def reversed_lists(frame: pd.DataFrame) -> list[str]:
    """People seldom switch to the option that gets worse, so where most do, the answers were probably misread."""
    if SWITCH_LIST not in frame:
        return []
    lists = Lists.of(frame)
    balance = (
        pd.Series(lists.ends_better[lists.of_row]).groupby(frame[SWITCH_LIST].to_numpy()).sum()
    )
    wrong = balance.index[balance < 0]
    if not len(wrong):
        return []
    return [
        f"Most who switch go to the option that gets worse, in these price lists: {first_few(wrong)}. "
        "Are A and B the wrong way round? switch= is the first line at which B was chosen, so B must be the option "
        "that gets better down the list."
    ]
