"""What other folders may ask of a task. Reading needs no JAX, so a likelihood is imported late."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayesweight.arrays import Answers, Params
from bayesweight.data.form import Form
from bayesweight.data.table import Table
from bayesweight.errors import BayesweightError
from bayesweight.parts.demands import Demands
from bayesweight.tasks.packing import distinct

if TYPE_CHECKING:
    from bayesweight.parts.weighting import WeightingModel
    from bayesweight.tasks.likelihood import Likelihood

# Statistics for predictive checks. In each, row 0 is the data's and the others are the replicates'.


class Histogram(NamedTuple):
    centres: Float[np.ndarray, " bin"]
    shares: Float[np.ndarray, "draw bin"]
    of_what: str
    share_of: str

    @classmethod
    def of(
        cls, values: Answers, edges: np.ndarray, of_what: str, share_of: str = "trials"
    ) -> "Histogram":
        inside = np.clip(values, edges[0], edges[-1])
        counts = np.array([np.histogram(row[np.isfinite(row)], edges)[0] for row in inside])
        return cls((edges[1:] + edges[:-1]) / 2, counts / values.shape[1], of_what, share_of)


class Rates(NamedTuple):
    """How often something is chosen in each group of trials, by series.

    A series may be named "".
    """

    rates: dict[str, Float[np.ndarray, "draw group"]]
    group: str
    chosen: str = "B"
    # Where `group` is a quantity: its values.
    places: dict[str, Float[np.ndarray, " group"]] | None = None


def means_by(groups: np.ndarray, values: Answers) -> Float[np.ndarray, "draw group"]:
    return np.asarray(pd.DataFrame(values.T).groupby(np.asarray(groups)).mean().to_numpy().T)


def weighted_median(values: np.ndarray, times: np.ndarray) -> float:
    """The median, were each value repeated that many times."""
    order = np.argsort(values)
    total = times.sum()
    return float(
        values[order][
            np.searchsorted(np.cumsum(times[order]), [(total + 1) // 2, total // 2 + 1])
        ].mean()
    )


# What other floors may ask of a task. Reading needs no JAX, so a task imports its likelihood when
# asked for it.

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99)
P_SYNONYMS = "prob probability ptrue truep trueprob trueprobability proportion trueproportion"


class Task(Form):
    demands: ClassVar[Demands]
    hold_out: ClassVar[str] = "trials"  # What cross-validation deals into folds, unless told.
    checks: ClassVar[tuple[str, ...]] = ("rates",)  # The kinds of `statistic`.
    # What `implied_weights` are called, if the answers imply any.
    weights_label: ClassVar[str] = ""

    def telling_checks(self, frame: pd.DataFrame) -> tuple[str, ...]:
        """The `checks` that can show a misfit in these trials."""
        return self.checks

    def uninformative(self, frame: pd.DataFrame) -> str:
        """Why no answers to these stimuli could say much about the weights, if that is so."""
        return ""

    def confounds_utility(self, frame: pd.DataFrame) -> list[str]:
        """A sentence, if these stimuli cannot tell the utility's curvature from the weights."""
        return []

    def likelihood(
        self, table: Table, weighting: "WeightingModel", options: Mapping[str, Any]
    ) -> "Likelihood":
        """Settle what the study's data and the model's options fix."""
        raise NotImplementedError

    def standard_design(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """Stimuli for one simulated person, where the user gives none."""
        raise NotImplementedError

    def standard_step(self, design: pd.DataFrame) -> float | None:
        """The resolution of simulated answers, where the user gives none."""
        return None

    def placeholders(self, design: pd.DataFrame) -> Any:
        """Valid answers, which stand in until a design's are simulated."""
        return 0

    def with_answers(self, frame: pd.DataFrame, answers: Any) -> pd.DataFrame:
        """The same stimuli, with other answers."""
        return frame.assign(**{self.answer_column: answers})

    def posed_like(self, design: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
        """The design, with its rows making one answer together where those of the `known` trials
        did.
        """
        return design

    def recorded_like(self, simulated: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
        """Simulated answers, with no more detail than the `known` ones were recorded in."""
        return simulated

    def by_answer(self, frame: pd.DataFrame) -> pd.DataFrame | None:
        """If rows count several answers: all the rows once for each possible answer, with its own
        count.
        """
        return None

    def problem_numbers(self, frame: pd.DataFrame) -> np.ndarray:
        """Equal numbers for rows that pose the same problem."""
        return distinct(*(frame[name].to_numpy() for name in self.stimulus_columns))[1]

    def encoded_probability(self, frame: pd.DataFrame) -> np.ndarray:
        """The probability whose weight each answer implies; NaN where it rests on several."""
        raise BayesweightError(
            f"A {self.name} implies no weight, so {self.name}s have no bias or variability of "
            "their own."
        )

    def domains_of(self, frame: pd.DataFrame) -> np.ndarray:
        """The domain of that weight."""
        return np.full(len(frame), "")

    def implied_weights(
        self, frame: pd.DataFrame, answers: Answers, params: Params, likelihood: Any = None
    ) -> Answers:
        """`params` holds each row's parameters under the fitted `likelihood`, or nothing before a
        fit.
        """
        raise NotImplementedError

    def statistic(self, kind: str, frame: pd.DataFrame, answers: Answers) -> Histogram | Rates:
        """What a predictive check compares between the data and their replicates."""
        return Rates({"": means_by(self.problem_numbers(frame), answers)}, "A problem")


def dealt(stimuli: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """`count` rows in random order, each as often as any other, give or take one."""
    return stimuli.iloc[
        rng.permutation(np.resize(rng.permutation(len(stimuli)), count))
    ].reset_index(drop=True)
