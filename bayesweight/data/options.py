"""The options of `read_trials`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesweight.data import scales
from bayesweight.data.columns import SWITCH_LIST
from bayesweight.data.fields import listed, plain_code
from bayesweight.errors import BayesweightError, first_few, require_choice


@dataclass(frozen=True)
class Reading:
    """The options of `read_trials`."""

    task: str | None = None
    columns: Mapping[str, Any] | None = None
    resolution: float | None = None
    on_invalid: str = "raise"
    resolution_unit: str | None = None
    scale: str | Mapping[str, scales.Scale] | None = None
    b_label: Any = None
    same_label: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Mapping[str, Any] | None = None
    missing: Any = None
    a_label: Any = None
    wide: str | None = None
    problems: Any = None
    outcomes: str | None = None
    switch: str | None = None
    ambiguous: bool | None = None

    @property
    def stated(self) -> dict[str, str]:
        """A list of headers is written with commas, as on the command line."""
        stated = {"chose_b": "chose_b"} if self.switch else {}
        for name, given in (self.columns or {}).items():
            is_list = isinstance(given, list | tuple)
            stated[name] = (
                ",".join(f"`{header}`" for header in given) if is_list else str(given).strip()
            )
        if self.denies_lists:
            del stated[SWITCH_LIST]
        return stated

    @property
    def denies_lists(self) -> bool:
        """Whether each line of what looks like a price list was a free choice."""
        return str((self.columns or {}).get(SWITCH_LIST, "")).strip().casefold() in (
            "none",
            "false",
        )

    @property
    def labels(self) -> str:
        """The options that name the codes of choices, in words; empty if none was given."""
        return " and ".join(
            f"{name}=" for name in ("a_label", "b_label") if listed(getattr(self, name))
        )

    def described(self) -> list[str]:
        """A note of the options that were given, so that a report says how its data were read."""
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and not (isinstance(value, Mapping | list) and not value)
        }
        if self.problems is not None:
            given["problems"] = (
                Path(self.problems).name if isinstance(self.problems, str | Path) else "a table"
            )
        texts = [
            f"{name}={value!r}"
            for name, value in given.items()
            if name != "on_invalid" or value != "raise"
        ]
        return [f"Reading options: {', '.join(texts)}."] if texts else []

    def _check_answers(self) -> None:
        missing = set(map(plain_code, listed(self.missing)))
        both = missing & set(map(plain_code, listed(self.a_label) + listed(self.b_label)))
        if both:
            raise BayesweightError(
                f"{first_few(sorted(both))} cannot mean both an option and a missing answer."
            )
        if not self.switch:
            return
        if self.labels:
            raise BayesweightError(
                f"{self.labels} cannot apply with switch=, which gives the first line at which B "
                "was chosen. If it is the first line of the other option, swap the two options' "
                "columns with columns=."
            )

        clashes = {"chose_b", "n_b", "rate_b"} & set(self.columns or {})
        if clashes:
            raise BayesweightError(
                f"switch= and columns={{{min(clashes)!r}: ...}} both give the answer. Keep one."
            )
        if self.denies_lists:
            raise BayesweightError(
                "A switch point is one answer, so switch= cannot go with a switch_list of None."
            )

    def check(self, tasks: Collection[str]) -> None:
        for what in ("columns", "where"):
            if not isinstance(getattr(self, what), Mapping | None):
                raise BayesweightError(f"{what} must be a dict, not {getattr(self, what)!r}.")
        if self.switch is not None and (self.problems is None or not isinstance(self.switch, str)):
            raise BayesweightError(
                "switch= names a column, and goes with problems=: a table of the list's lines."
            )
        self._check_answers()
        require_choice("on_invalid", self.on_invalid, ("raise", "drop"))
        choices = {
            "same_label": ("merge", "separate"),
            "decimal": (".", ","),
            "outcomes": ("two", "all"),
        }
        for what, valid in {"task": tasks, **choices}.items():
            if getattr(self, what) is not None:
                require_choice(what, getattr(self, what), valid)

        if self.resolution is not None and not (
            isinstance(self.resolution, int | float) and 0 < self.resolution < np.inf
        ):
            raise BayesweightError(
                f"resolution must be a positive number, not {self.resolution!r}."
            )
