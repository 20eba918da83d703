"""The options of `read_trials`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.trials.columns import scales


@dataclass(frozen=True)
class Reading:
    """The options of `read_trials`."""

    task: str | None
    columns: Mapping[str, Any] | None
    resolution: float | None
    on_invalid: str
    resolution_unit: str | None
    scale: str | Mapping[str, scales.Scale] | None
    b_label: Any
    same_label: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    where: Mapping[str, Any] | None
    missing: Any
    a_label: Any
    wide: str | None
    problems: Any
    outcomes: str | None
    switch: str | None

    @property
    def stated(self) -> dict[str, str]:
        """A list of headers is written with commas, as on the command line."""
        return ({"chose_b": "chose_b"} if self.switch else {}) | {
            name: ",".join(f"`{own}`" for own in given) if isinstance(given, list | tuple) else str(given).strip()
            for name, given in (self.columns or {}).items()
        }

    def described(self) -> list[str]:
        """A note of the options that were given, so that a report says how its data were read."""
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and not (isinstance(value, Mapping | list) and not value)
        }
        if self.problems is not None:
            given["problems"] = Path(self.problems).name if isinstance(self.problems, str | Path) else "a table"
        texts = [f"{name}={value!r}" for name, value in given.items() if name != "on_invalid" or value != "raise"]
        return [f"Reading options: {', '.join(texts)}."] if texts else []

    def check(self, tasks: Collection[str]) -> None:
        for what in ("columns", "where"):
            if not isinstance(getattr(self, what), Mapping | None):
                raise BayesweightError(f"{what} must be a dict, not {getattr(self, what)!r}.")
        if self.switch is not None and (self.problems is None or not isinstance(self.switch, str)):
            raise BayesweightError("switch= names a column, and goes with problems=: a table of the list's lines.")
        require_choice("on_invalid", self.on_invalid, ("raise", "drop"))
        choices = {"same_label": ("merge", "separate"), "decimal": (".", ","), "outcomes": ("two", "all")}
        for what, valid in {"task": tasks, **choices}.items():
            if getattr(self, what) is not None:
                require_choice(what, getattr(self, what), valid)
        if self.resolution is not None and not (
            isinstance(self.resolution, int | float) and 0 < self.resolution < np.inf
        ):
            raise BayesweightError(f"resolution must be a positive number, not {self.resolution!r}.")
