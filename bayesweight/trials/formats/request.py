"""What the reader of a format is told."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from re import Pattern
from typing import TypeVar

from bayesweight.errors import BayesweightError, first_few, require_choice
from bayesweight.trials import limits
from bayesweight.trials.columns.headers import header_key
from bayesweight.trials.raw import RawTable

Item = TypeVar("Item")


@dataclass
class Request:
    known: Collection[str]  # The keys of the headers that would mean something.
    encoding: str | None = None
    sheet: str | None = None
    wide: Pattern[str] | None = None
    other_sheet: str | None = None  # That of the problems, which is not that of the trials.
    people: Collection[str] = ()  # The keys of the headers that would mean the subject.
    unpacked: int = 0

    def header_score(self, fields: Sequence[str]) -> int:
        """How much a row looks like the header."""
        words = [text for text in fields if text.strip("0123456789.,;\t ")]
        keys = {key for key in map(header_key, words) if key in self.known}
        wide = {
            text
            for text in fields
            if self.wide and self.wide.fullmatch(text) and any(map(str.isalpha, text))
        }
        return len(keys) + len(wide)

    @property
    def room(self) -> int:
        """The bytes that may still be unpacked."""
        return limits.LIMITS["bytes"] - self.unpacked

    def spend(self, count: int, path: Path) -> None:
        self.unpacked += count
        if self.room < 0:
            raise BayesweightError(
                f"{path.name} takes the study past {limits.LIMITS['bytes']:,} bytes when unpacked, which is the "
                "limit. Split the study, or export only the trials and columns that you need."
            )

    def choose(
        self,
        path: Path,
        tables: Mapping[str, Item],
        holds_trials: Callable[[Item], bool] | None = None,
    ) -> dict[str, Item]:
        """Of a file's tables: those that `sheet` names or matches, or else the only one that looks like trials."""
        if not tables:
            raise BayesweightError(f"{path.name} holds no table.")
        names = [name for name in tables if name != self.other_sheet] or list(tables)
        if self.sheet is not None:
            chosen = [name for name in names if fnmatchcase(name, self.sheet)]
            if self.sheet in tables or not chosen:
                require_choice(f"sheet of {path.name}", self.sheet, list(tables))
                chosen = [self.sheet]
            return {name: tables[name] for name in chosen}
        likely = [
            name for name in names if holds_trials and len(names) > 1 and holds_trials(tables[name])
        ] or names
        if len(likely) > 1:
            raise BayesweightError(
                f"{path.name} holds several tables: {first_few(likely, 20)}. Choose one with sheet= (--sheet). If each "
                "is a person, read them all with sheet='*', or export one table with a row a trial."
            )
        return {likely[0]: tables[likely[0]]}


def as_members(tables: Mapping[str, RawTable]) -> list[RawTable]:
    """Several tables of one file are like the files of a folder: each has its own name, which may be a person's."""
    if len(tables) > 1:
        for member, table in tables.items():
            assert table.path
            table.name = f"{table.name}/{member}"
            table.path = table.path.with_stem(member.replace("/", "_"))
    return list(tables.values())
