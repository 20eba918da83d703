"""BIDS folders, in which a file's name says whose trials it holds."""

import re
from pathlib import Path

import pandas as pd

from bayesweight.errors import BayesweightError, warn
from bayesweight.trials.raw import RawTable

_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*_(events|beh)\.tsv(\.gz)?")
_ENTITIES = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}


def event_files(folder: Path) -> list[Path]:
    """Only those of the subjects' own folders: derivatives and source data would count trials twice."""
    return sorted(path for path in folder.glob("sub-*/**/sub-*") if _NAME.fullmatch(path.name))


def _entities(table: RawTable) -> dict[str, str]:
    name = table.path.name if table.path and _NAME.fullmatch(table.path.name) else ""
    return {_ENTITIES[key]: value for key, value in re.findall(r"([a-z]+)-([a-zA-Z0-9+]+)", name) if key in _ENTITIES}


def participants_file(table: RawTable) -> Path | None:
    folders = table.path.parents[:4] if table.path and table.named_subject else ()
    return next((path for folder in folders if (path := folder / "participants.tsv").is_file()), None)


def add_entities(tables: list[RawTable]) -> None:
    found = [_entities(table) for table in tables]
    names = [name for name in _ENTITIES.values() if any(name in own for own in found)]
    for table, own in zip(tables, found):
        table.named_subject = bool(own)
        for name in names if own else ():
            table.add(name, own.get(name, ""))


def add_participant(table: RawTable, participants: RawTable) -> None:
    if "participant_id" not in participants.fields:
        raise BayesweightError(f"{participants.name} has no column participant_id.")
    label = _entities(table)["subject"]
    own = participants.fields[participants.fields["participant_id"].str.removeprefix("sub-") == label]
    if len(own) > 1:
        raise BayesweightError(f"{participants.name} lists sub-{label} {len(own)} times.")
    if not len(own):
        warn(f"sub-{label} is not in {participants.name}, so its columns are blank for them.")
    values = own.iloc[0] if len(own) else pd.Series("", own.columns)
    for header, text in values.drop("participant_id").items():
        table.add(f"{header}_of_participant" if header in table.fields else header, "" if text == "n/a" else text)
