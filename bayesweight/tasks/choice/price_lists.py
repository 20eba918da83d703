"""Price lists: lines in which one option gets steadily better, so that a person switches once."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight.data.columns import SWITCH_LIST
from bayesweight.data.fields import header_key
from bayesweight.errors import first_few
from bayesweight.tasks.choice.problems import OPTIONS, Problems
from bayesweight.tasks.prospects.gambles import listed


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
    """Equal for the lines of one list, whoever met it.

    A row with no label is a list of one line: its problem.
    """
    labelled = pd.factorize(frame[SWITCH_LIST])[0]
    return np.asarray(
        np.where(labelled < 0, labelled.max() + 1 + Problems.of(frame).number, labelled)
    )


class Lists(NamedTuple):
    """Each person's lists."""

    of_row: np.ndarray
    lines: np.ndarray
    # Or never; and towards the option whose expected value gains along the list.
    switches_once: np.ndarray
    steady: np.ndarray  # Whether that gain rises, and never falls.
    # 1 if it ends on that option and began on the other, -1 for the reverse, or else 0.
    ends_better: np.ndarray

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
    """People seldom switch to the option that gets worse, so where most do, the answers were
    probably misread.
    """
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
        "Most who switch go to the option that gets worse, in these price lists: "
        f"{first_few(wrong)}. Are A and B the wrong way round? switch= is the first line at which "
        "B was chosen, so B must be the option that gets better down the list."
    ]


# Which rows make one price list: telling apart those that share a label, and finding those that
# have none.

_LEAST_LINES = 4
_LEAST_SHARE = 0.8  # Of the rows. The rest may be single choices, such as checks of attention.
# Trials that were merely sorted look like lists too, but over this many somebody would switch back.
_LEAST_UNNUMBERED = 20


def told_apart(frame: pd.DataFrame, labels: pd.Series) -> pd.Series:
    """A person who meets a label's lines again meets another list, as at a second visit.

    It gets a number.
    """
    numbers = line_numbers(frame)
    line = Problems.of(frame).number if numbers is None else numbers
    one_label = (
        pd.DataFrame({"who": frame["subject"], "label": labels})
        .groupby(["who", "label"], observed=True)
        .ngroup()
    )
    same_line = labels.groupby([one_label, line])
    before = same_line.cumcount()
    times = same_line.transform("size").groupby(one_label)
    # Where a line went unanswered, the order of the rows says to which meeting its other answer
    # belongs.
    uneven = times.transform("min") < times.transform("max")
    before = before.mask(uneven, before.groupby(one_label).cummax())
    again = labels.notna() & (before > 0) & (times.transform("median") > 1)
    if not again.any():
        return labels
    texts = labels.astype(str).where(labels.notna())
    return texts.mask(again, texts + " (" + (before + 1).astype("Int64").astype(str) + ")")


def _steady_lists(frame: pd.DataFrame, labels: pd.Series) -> pd.Series | None:
    """The labels of those in which one option gets steadily better, if they hold most of the rows."""
    lists = Lists.of(frame, labels)
    steady = (lists.steady & (lists.lines >= _LEAST_LINES))[lists.of_row]
    return labels.where(steady) if steady.mean() >= _LEAST_SHARE else None


def numbered_lists(frame: pd.DataFrame) -> pd.Series | None:
    """From a column that numbers the lines, and any that is named `list`."""
    if line_numbers(frame) is None:
        return None
    return _steady_lists(
        frame, told_apart(frame, frame.get("list", pd.Series("list", frame.index)))
    )


def _runs(frame: pd.DataFrame) -> np.ndarray:
    """Equal numbers for a person's rows that follow one another, with the same columns moving the
    same way.
    """
    arrays: list[np.ndarray] = []
    for option in OPTIONS:
        arrays.extend(listed(frame, option))
    stimuli = np.nan_to_num(np.hstack(arrays))
    moves = np.sign(np.diff(stimuli, axis=0))
    person = pd.factorize(frame["subject"])[0]
    is_step = (np.diff(person) == 0) & moves.any(axis=1)
    # A step belongs to a run if it is like the one before or after it. The jump between two lists
    # is like neither.
    like_next = is_step[1:] & is_step[:-1] & (moves[1:] == moves[:-1]).all(axis=1)
    joins = np.r_[like_next, False] | np.r_[False, like_next]
    return np.cumsum(np.r_[True, ~joins][: len(frame)])


def ordered_lists(frame: pd.DataFrame) -> pd.Series | None:
    """From the order of each person's rows.

    Lists of the same problems have the same label, whoever met them.
    """
    by_person = frame.iloc[np.argsort(pd.factorize(frame["subject"])[0], kind="stable")]
    run = _runs(by_person)
    if np.mean(np.bincount(run)[run] >= _LEAST_LINES) < _LEAST_SHARE:
        return None
    problem = pd.util.hash_array(Problems.of(by_person).number)
    content = pd.Series(problem, by_person.index).groupby(run).transform("sum")
    names = "list " + pd.Series(pd.factorize(content)[0] + 1, by_person.index).astype(str)
    meeting = (
        pd.Series(run, by_person.index)
        .groupby([by_person["subject"], names])
        .rank(method="dense")
        .astype(int)
    )
    labels = names.mask(meeting > 1, names + " (" + meeting.astype(str) + ")")
    return _steady_lists(frame, labels.reindex(frame.index))


def unlabelled_lists(frame: pd.DataFrame) -> pd.Series | None:
    numbered = numbered_lists(frame)
    return ordered_lists(frame) if numbered is None else numbered


def answered_lists(frame: pd.DataFrame) -> pd.Series | None:
    """Labels for what look like lists, if the answers switch in enough of them to bear that out."""
    for find, least in ((numbered_lists, 1), (ordered_lists, _LEAST_UNNUMBERED)):
        labels = find(frame)
        if labels is not None and np.count_nonzero(Lists.of(frame, labels).ends_better) >= least:
            return labels
    return None


def with_list_labels(frame: pd.DataFrame, detect: bool) -> tuple[pd.DataFrame, list[str]]:
    """Lists in which nobody switches back allowed one switch, as far as anyone can tell, and are
    labelled so.
    """
    if SWITCH_LIST in frame:
        frame = frame.assign(**{SWITCH_LIST: told_apart(frame, frame[SWITCH_LIST])})
        back = Lists.of(frame).switching_back(frame)
        return frame, [_counted(frame), f"{back}. They are kept."] if back else [_counted(frame)]
    labels = None if not detect else answered_lists(frame)
    if labels is None:
        return frame, []

    back = Lists.of(frame, labels).switching_back(frame)
    if back:
        source = "list" if "list" in frame else 1
        return frame, [
            f"These look like price lists, and each line counts as a choice, since {back}. If a "
            f"list allowed one switch only, it is one answer: add columns={{'{SWITCH_LIST}': "
            f"{source!r}}}."
        ]

    frame = frame.assign(**{SWITCH_LIST: labels})
    reason = (
        "These look like price lists, and nobody switches back. If each line was a free choice "
        f"all the same, add columns={{'{SWITCH_LIST}': None}} (--column {SWITCH_LIST}=none)."
    )
    return frame, [_counted(frame), reason]


def _counted(frame: pd.DataFrame) -> str:
    return (
        f"Price lists: {np.sum(Lists.of(frame).lines > 1):,}, each of which counts as one answer."
    )
