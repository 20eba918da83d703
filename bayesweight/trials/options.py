"""The options of `read_trials`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.trials import scales


@dataclass(frozen=True)
class Reading:
    """The options of `read_trials`."""

    task: str | None
    columns: Mapping[str, str] | None
    resolution: float | None
    on_invalid: str
    resolution_unit: str | None
    scale: str | Mapping[str, scales.Scale] | None
    b_label: str | int | None
    same_label: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None

    def check(self, tasks: Collection[str]) -> None:
        require_choice("on_invalid", self.on_invalid, ("raise", "drop"))
        for what, valid in {"task": tasks, "same_label": ("merge", "separate"), "decimal": (".", ",")}.items():
            if getattr(self, what) is not None:
                require_choice(what, getattr(self, what), valid)
        if self.resolution is not None and not (
            isinstance(self.resolution, int | float) and 0 < self.resolution < np.inf
        ):
            raise BayesweightError(f"resolution must be a positive number, not {self.resolution!r}.")
