"""The columns of each task, and how a file's headers are matched to them."""

import re
from collections.abc import Mapping
from functools import lru_cache

import pandas as pd

from bayesweight.errors import BayesweightError, first_few, require_choice

STIMULUS_COLUMNS = {
    "estimation": ("p",),
    "pricing": ("p", "high", "low"),
    "choice": ("a_high", "a_p", "a_low", "b_high", "b_p", "b_low"),
}
ANSWER_COLUMN = {"estimation": "response", "pricing": "ce", "choice": "chose_b"}
PROBABILITY_COLUMNS = ("p", "response", "a_p", "b_p")
TASKS = tuple(ANSWER_COLUMN)

_SYNONYMS = {
    "subject": "subject subjectid subj subjid sub subid subjectnr subjectnumber subjectno participant "
    "participantid participantnumber participantcode pid ppt person personid workerid prolificpid",
    "p": "p prob probability ptrue truep trueprob trueprobability proportion trueproportion",
    "response": "response resp estimate estimated estimation preported reported reportedproportion "
    "judgment judgement answer sliderresponse",
    "n_items": "nitems numerosity ndots setsize",
    "high": "high x1 highoutcome outcomehigh outcome1 xhigh",
    "low": "low x2 lowoutcome outcomelow outcome2 xlow",
    "ce": "ce certaintyequivalent price wtp wta valuation",
    "a_high": "ahigh higha ha",
    "a_p": "ap pa pha aprob proba",
    "a_low": "alow lowa la",
    "b_high": "bhigh highb hb",
    "b_p": "bp pb phb bprob probb",
    "b_low": "blow lowb lb",
    "chose_b": "choseb choice chosen chooseb decision",
}
# These often mean something else, so they count only where nothing better is present.
_LAST_RESORT = {
    "subject": "id vp vpn pp "
    + " ".join(
        who + what
        for who in ("sub", "subj", "subject", "participant", "person", "respondent", "observer", "worker", "user")
        for what in ("", "id", "name", "code", "label", "no", "nr", "num", "number")
    ),
    "p": "stimulus",
    "ce": "response",
    "chose_b": "response",
}
KNOWN_HEADERS = frozenset(" ".join([*_SYNONYMS.values(), *_LAST_RESORT.values()]).split())


@lru_cache(maxsize=4096)
def header_key(header: object) -> str:
    """Reduce a header to what identifies it: no case, spacing, punctuation or unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", str(header).casefold())


def required_columns(task: str) -> tuple[str, ...]:
    return (*STIMULUS_COLUMNS[task], ANSWER_COLUMN[task])


def task_columns(task: str) -> tuple[str, ...]:
    return ("subject", *required_columns(task), *(["n_items"] if task == "estimation" else []))


def _candidates(fields: pd.DataFrame, name: str, stated: Mapping[str, str]) -> list[str]:
    if name in stated:
        exact = [h for h in fields if h == stated[name]]
        return exact or [h for h in fields if header_key(h) == header_key(stated[name])]
    taken = {header_key(header) for header in stated.values()}
    free = [h for h in fields if header_key(h) not in taken]
    found = [h for h in free if header_key(h) in _SYNONYMS[name].split()]
    found = found or [h for h in free if header_key(h) in _LAST_RESORT.get(name, "").split()]
    return found or [h for h in free if name == "subject" and _holds_qualtrics_ids(fields[h])]


def _holds_qualtrics_ids(column: pd.Series) -> bool:
    """Outside Qualtrics, this header is as likely to number the buttons as the people."""
    return header_key(column.name) == "responseid" and any(text.startswith("R_") for text in column.head(20))


def infer_task(fields: pd.DataFrame, stated: Mapping[str, str], where: str) -> str:
    """Name the task whose columns are present, or else the nearest, so that its error can be given."""
    missing = {task: sum(not _candidates(fields, name, stated) for name in required_columns(task)) for task in TASKS}
    complete = [task for task in TASKS if not missing[task]]
    if len(complete) > 1:
        raise BayesweightError(f"{where}: the columns fit {' and '.join(complete)}. Say which with task= (--task).")
    return min(TASKS, key=lambda task: missing[task] / len(required_columns(task)))


def match_columns(fields: pd.DataFrame, task: str, stated: Mapping[str, str], where: str) -> dict[str, str]:
    """Map our column names to the table's headers."""
    for name in stated:
        require_choice(f"{task} column", name, task_columns(task))
    matched = {}
    for name in task_columns(task):
        found = _candidates(fields, name, stated)
        remedy = f"columns={{'{name}': 'HEADER'}} (--column {name}=HEADER)"
        if any(not fields[header].equals(fields[found[0]]) for header in found[1:]):
            raise BayesweightError(
                f"{where}: columns {first_few(map(repr, found))} could each be {name!r}. Choose one with {remedy}."
            )
        if found:
            matched[name] = name if name in found else found[0]
        elif name in stated or name in required_columns(task):
            raise BayesweightError(
                f"{where}: no column {stated.get(name, name)!r}, needed for the {task} task. "
                f"The columns are {first_few(map(repr, fields), 20)}. Name it with {remedy}."
            )
    if len(set(matched.values())) < len(matched):
        raise BayesweightError(f"{where}: one column is given two roles: {matched}.")
    return matched
