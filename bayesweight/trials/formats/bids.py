"""BIDS folders, in which a file's name says whose trials it holds."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

from bayesweight.errors import BayesweightError, warn
from bayesweight.trials.raw import RawTable

_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*_(events|beh)\.tsv(\.gz)?")
_ENTITIES = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}


def event_files(folder: Path) -> list[Path]:
    """Only those of the subjects' own folders: derivatives and source data would count trials twice."""
    return sorted(path for path in folder.glob("sub-*/**/sub-*") if _NAME.fullmatch(path.name))


def _entities(table: RawTable) -> dict[str, str]:
    name = table.path.name if table.path and _NAME.fullmatch(table.path.name) else ""
    return {
        _ENTITIES[key]: value
        for key, value in re.findall(r"([a-z]+)-([a-zA-Z0-9+]+)", name)
        if key in _ENTITIES
    }


def _refuse_twins(tables: list[RawTable]) -> None:
    """One run may be kept as events and as behaviour, or once for each kind of recording, as in eeg/ and func/."""
    seen: dict[object, RawTable] = {}
    for table in tables:
        if not (table.path and table.named_subject):
            continue
        entities = _entities(table)
        run = tuple((entities | {"run": entities.get("run", "").lstrip("0")}).items())
        first = seen.setdefault((table.dataset, run), table)
        assert first.path and table.path
        same_folder = first.path.parent == table.path.parent
        same_kind = first.path.name.rsplit("_", 1)[1] == table.path.name.rsplit("_", 1)[1]
        # Within a folder, other parts of a name, such as acq-, tell two runs apart.
        if first is not table and not (
            same_folder and same_kind and first.path.name != table.path.name
        ):
            raise BayesweightError(
                f"{first.name} and {table.name} are of the same run, whose trials would count twice. Name one kind, "
                "as in 'FOLDER/sub-*/**/func/*_events.tsv' or 'FOLDER/sub-*/**/*_beh.tsv'."
            )


def describe(tables: list[RawTable], read: Callable[[Path], RawTable]) -> None:
    """Give each table the columns that its name and its data set's participants.tsv hold."""

    @cache
    def participants(folder: Path) -> tuple[str, dict[str, list[dict[str, str]]], list[str]] | None:
        path = folder / "participants.tsv"
        if not path.is_file():
            return None
        listing = read(path)
        by_label = dict[str, list[dict[str, str]]]()
        if "participant_id" not in listing.fields:
            raise BayesweightError(f"{listing.name} has no column participant_id.")
        for row in listing.fields.to_dict("records"):
            by_label.setdefault(row.pop("participant_id").removeprefix("sub-"), []).append(row)
        return listing.name, by_label, list(listing.fields.columns.drop("participant_id"))

    by_table = [_entities(table) for table in tables]
    names = [name for name in _ENTITIES.values() if any(name in entities for entities in by_table)]
    for table, named in zip(tables, by_table):
        if not named or not table.path:
            continue
        label = named["subject"]
        folders = table.path.absolute().parents[:4]
        table.named_subject = True
        table.constants = {name: named.get(name, "") for name in names}
        table.dataset = next(
            (folder.parent for folder in folders if folder.name == f"sub-{label}"), None
        )
        listing = next(filter(None, map(participants, folders)), None)
        if listing:
            name, by_label, headers = listing
            rows = by_label.get(label, [])
            if len(rows) > 1:
                raise BayesweightError(f"{name} lists sub-{label} {len(rows)} times.")
            if not rows:
                warn(f"sub-{label} is not in {name}, so its columns are blank for them.")
            for header in headers:
                taken = header in (*table.positions, *names)
                text = rows[0][header] if rows else ""
                table.constants[f"{header}_of_participant" if taken else header] = (
                    "" if text == "n/a" else text
                )
    _refuse_twins(tables)
