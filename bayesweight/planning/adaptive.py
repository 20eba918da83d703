"""`Adaptive`: one participant's trials, each chosen in the light of the answers so far."""

import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.arrays import effective_draws, joined
from bayesweight.data.raw import free_name
from bayesweight.data.reading import StimulusSource
from bayesweight.data.table import Trials, with_table
from bayesweight.errors import BayesweightError, warn
from bayesweight.execution.workers import running
from bayesweight.files import as_path, atomic_path
from bayesweight.inference.infer import infer
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Posterior
from bayesweight.models.model import Model
from bayesweight.planning.candidates import Answer, Candidates, Shown, checked_row, identify
from bayesweight.planning.information import Information, Quantities, people_for
from bayesweight.results.estimate import View, interval_ends, make_unit
from bayesweight.results.fits import Fit
from bayesweight.results.summary import estimates, scalars

# What guides the next trial: the information in each candidate, for some plausible people.
#
# Each answer weights those people by how well they predicted it. When few keep any weight, a
# background thread fits the trials so far and draws new ones. No trial waits for it.

_ENOUGH_PEOPLE = 3  # Effective ones.
# A choice says so little, and costs so little, that this many can follow a whole run.
_CHOOSERS = 1000


def _take(information: Information, answers: list[Answer]) -> None:
    """A stimulus that was no candidate has no information ready. It still counts in every fit."""
    for answer in answers:
        if answer.candidate is not None:
            information.take(answer.candidate)


class PlausiblePeople:
    def __init__(self, quantities: Quantities, rng: np.random.Generator) -> None:
        self._quantities = quantities
        self._candidates = quantities.candidates
        self._rng = rng
        self._seed = int(rng.integers(2**31))
        count = _CHOOSERS if self._candidates.binary else people_for(self._candidates)
        self._people = self._candidates.draws(count, rng)
        self._information = Information.of(quantities, self._people, rng)
        self._log_weights = np.zeros(count)
        self._answers: list[Answer] = []
        self._renewal: Future[tuple[np.ndarray, Information, int]] | None = None
        self._scored(self._candidates.frame[:1])  # To compile it.

    def _scored(self, trial: pd.DataFrame) -> np.ndarray:
        return self._candidates.log_probability(self._people, trial)[:, 0]

    def _fitted(self, answers: list[Answer], plan: Plan) -> Posterior:
        candidates = self._candidates
        frame = self._candidates.frame_of(answers)
        unit = make_unit(candidates.study, "", frame)
        unit = unit._replace(mean=candidates.mean, scale=candidates.scale, fine=candidates.fine)
        with running(1) as runner:
            return infer(candidates.study.spec, [unit], plan, runner)

    def _renewed(self, answers: list[Answer]) -> tuple[np.ndarray, Information, int]:
        posterior = self._fitted(
            answers, Plan("map", seed=self._seed, draws=_CHOOSERS, checked=False)
        )
        people = joined(posterior.draws, len(self._people))[:, 0]
        information = Information.of(self._quantities, people, self._rng)
        _take(information, answers)
        return people, information, len(answers)

    @property
    def collapsed(self) -> bool:
        return not self._renewal and bool(effective_draws(self._log_weights) < _ENOUGH_PEOPLE)

    def renew(self) -> None:
        thread = ThreadPoolExecutor(1)
        self._renewal = thread.submit(self._renewed, list(self._answers))
        thread.shutdown(wait=False)

    def learn(self, answer: Answer) -> None:
        self._answers.append(answer)
        unseen = self._answers[-1:]
        if self._renewal and self._renewal.done():
            renewal = self._renewal
            self._renewal = None
            self._people, self._information, seen = renewal.result()
            self._log_weights = np.zeros(len(self._people))
            unseen = self._answers[seen:]
        for trial in unseen:
            self._log_weights += self._scored(self._candidates.frame_of([trial]))
        _take(self._information, unseen)

    def gains(self) -> np.ndarray:
        return self._information.gains(softmax(self._log_weights))

    def posterior(self, count: int) -> tuple[np.ndarray, bool]:
        """Draws of the coefficients by the default method, and whether it converged."""
        if not self._answers:
            return self._candidates.draws(count, np.random.default_rng(self._seed)), True
        posterior = self._fitted(self._answers, Plan(seed=self._seed))
        return joined(posterior.draws, count)[:, 0], bool(posterior.converged.all())


_DRAWS = 2000


class Adaptive:
    """Choose each of one participant's trials from their answers so far.

    Making one takes some seconds, so do it before the first trial. After that `next` and `update`
    take some tens of milliseconds. Its ``len`` is the number of trials so far, answered or missed.

    Parameters
    ----------
    candidates, model, about, repeat, task, resolution, seed
        As in `choose_stimuli`, with one model or pilot.
    subject : str
        The participant's label.
    """

    def __init__(
        self,
        candidates: StimulusSource,
        model: Model | str | Fit,
        *,
        about: str | Sequence[str] | None = None,
        repeat: bool | None = None,
        task: str | None = None,
        resolution: float | None = None,
        subject: str = "participant",
        seed: int = 0,
    ) -> None:
        self._candidates = Candidates.of(candidates, model, task, resolution)
        self._repeat = repeat
        self._beliefs = PlausiblePeople(
            Quantities.of(self._candidates, about), seeds.stream(seed, "adaptive")
        )
        self._subject = str(subject)
        self._has_collapsed = False
        self._answers: list[tuple[Shown, float | None]] = []
        self._learned: list[Answer] = []
        self._offered: int | None = None

    def __len__(self) -> int:
        return len(self._answers)

    def __bool__(self) -> bool:
        return True

    def next(self) -> pd.Series:
        """Give the candidate that would tell most now.

        Returns
        -------
        pandas.Series
            A row of the candidates, with its index as ``name``.
        """
        times = np.bincount(
            [shown.row for shown, _ in self._answers], minlength=len(self._candidates)
        )
        self._offered = self._candidates.best(self._beliefs.gains(), times, self._repeat)
        row = self._candidates.table.iloc[[self._offered]]
        # A row of mixed types would make floats of its whole numbers, some of which are labels.
        return (row if row.dtypes.nunique() == 1 else row.astype(object)).iloc[0]

    def update(self, row: pd.Series | Mapping[str, Any], answer: float | None) -> None:
        """Record a stimulus that was shown, and the answer to it.

        Parameters
        ----------
        row : pandas.Series or dict
            What was shown: a row from `next`, or any other. Its values count, and not its index. A
            stimulus that is not among the candidates takes longer to learn from.
        answer : float or None
            1 for option B and 0 for A; an estimate from 0 to 1; or a price. None or NaN for a
            missed trial.

        Warns
        -----
        BayesweightWarning
            The first time that its approximation has collapsed. It is renewed then, and whenever it
            does so again.
        """
        self._record(identify(self._candidates, row, self._offered), answer)

    def _record(self, shown: Shown, given: Any) -> None:
        if pd.isna(given) is True:
            self._answers.append((shown, None))
            return
        task = self._candidates.study.task
        if not isinstance(given, Real | np.bool_) or not np.isfinite(float(given)):
            raise BayesweightError(
                f"An answer is a number, or None if it was missed, not {given!r}."
            )

        answer = float(given)
        if task.binary and answer not in (0, 1):
            raise BayesweightError(
                f"A choice is 1 for option B and 0 for option A, not {answer:g}."
            )
        if task.answer_column in task.probability_columns and not 0 <= answer <= 1:
            raise BayesweightError(f"An estimate is a proportion from 0 to 1, not {answer:g}.")

        self._learned.append(Answer(*checked_row(self._candidates, shown), answer))
        self._answers.append((shown, answer))
        self._beliefs.learn(self._learned[-1])
        if self._beliefs.collapsed:
            self._beliefs.renew()
            said = self._has_collapsed
            self._has_collapsed = True
            if not said:
                warn(
                    f"After {len(self._answers)} trials, the approximation that picks them had "
                    "collapsed. It is renewed now, and whenever that happens again."
                )

    @property
    def trials(self) -> Trials:
        """The answered trials, for `fit`.

        The column ``trial`` counts from 1, and skips those that were missed.
        """
        if not self._learned:
            raise BayesweightError("No trial has been answered yet.")
        numbers = [
            number for number, (_, answer) in enumerate(self._answers, 1) if answer is not None
        ]
        frame = self._candidates.frame_of(self._learned)
        frame = frame.rename(columns={"trial": free_name("trial", frame)}).assign(
            subject=self._subject, trial=numbers
        )
        return with_table(self._candidates.study.trials, frame=frame)

    @checked
    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate the participant's parameters so far. This is a fit, and takes seconds.

        Parameters
        ----------
        interval : float
            The probability inside the ``_lower`` and ``_upper`` columns.

        Returns
        -------
        pandas.DataFrame
            One row, with the posterior medians and intervals of `Fit.summary`, ``n_missed`` and
            ``converged``.
        """
        ends = interval_ends(interval)
        (draws, converged) = self._beliefs.posterior(_DRAWS)
        if not converged:
            warn("These intervals rest on too few draws. Use bw.fit on the trials.")
        view = View(
            "subject", [self._subject], None, draws[:, None], self._candidates.design[None], [set()]
        )
        missed = sum(answer is None for _, answer in self._answers)
        columns = {"n_trials": len(self._answers) - missed, "n_missed": missed}
        parameters = estimates(
            scalars(self._candidates.study, view.draws, view.design), {}, view, ends
        )
        return pd.DataFrame(
            columns | parameters | {"converged": converged}, pd.Index(view.labels, name="subject")
        )

    def _stimuli(self, rows: Sequence[int]) -> list[list[float]]:
        columns = list(self._candidates.study.task.stimulus_columns)
        return list(
            np.nan_to_num(self._candidates.frame[columns].to_numpy(float)[list(rows)]).tolist()
        )

    def _saved(self, path: str | os.PathLike[str]) -> list[tuple[Shown, float | None]]:
        try:
            saved = json.loads(as_path(path).read_text(encoding="utf-8"))
            subject = saved["subject"]
            answers = [
                (Shown(int(trial["row"]), dict(trial.get("changes", {}))), trial["answer"])
                for trial in saved["trials"]
            ]
            same = self._stimuli([shown.row for shown, _ in answers]) == [
                trial["stimulus"] for trial in saved["trials"]
            ]
        except IndexError:
            same = False
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise BayesweightError(
                f"{path} cannot be read as a file from Adaptive.save ({error})."
            ) from None
        if not same or subject != self._subject:
            raise BayesweightError(
                f"{path} holds trials of "
                f"{f'the subject {subject!r}' if same else 'other candidates'}."
            )
        return answers

    @checked
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the answers so far to a JSON file, quickly enough to do after every trial.

        Parameters
        ----------
        path : path
            The file appears whole or not at all. It replaces only an earlier state of the same run.
        """
        saved = self._saved(path) if as_path(path).exists() else []
        if saved != self._answers[: len(saved)]:
            raise BayesweightError(
                f"{path} holds other answers. Resume from it, or save elsewhere."
            )
        stimuli = self._stimuli([shown.row for shown, _ in self._answers])
        trials = [
            {"row": shown.row, "stimulus": stimulus, "changes": shown.changes, "answer": answer}
            for (shown, answer), stimulus in zip(self._answers, stimuli)
        ]
        with atomic_path(path, overwrite=True) as temporary:
            temporary.write_text(
                json.dumps({"subject": self._subject, "trials": trials}), encoding="utf-8"
            )

    @checked
    def resume(self, path: str | os.PathLike[str]) -> "Adaptive":
        """Take up the answers in a file from `save`.

        Parameters
        ----------
        path : path
            Its subject and candidates must be this one's.

        Returns
        -------
        Adaptive
            This one.
        """
        if self._answers:
            raise BayesweightError("Resume before the first trial, on a new Adaptive.")
        for shown, answer in self._saved(path):
            self._record(shown, answer)
        return self
