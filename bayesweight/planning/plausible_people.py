"""What guides the next trial: the information in each candidate, for some plausible people.

Each answer weights those people by how well they predicted it. When few keep any weight, a background thread fits the
trials so far and draws new ones. No trial waits for it.
"""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesweight.arrays import effective_draws, joined
from bayesweight.execution.workers import running
from bayesweight.inference.infer import infer
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Posterior
from bayesweight.planning.candidates import Answer
from bayesweight.planning.information import Information, people_for
from bayesweight.planning.quantities import Quantities
from bayesweight.results.estimate import make_unit

_ENOUGH_PEOPLE = 3  # Effective ones.
_CHOOSERS = (
    1000  # A choice says so little, and costs so little, that this many can follow a whole run.
)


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
