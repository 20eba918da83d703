"""What a study is to tell about, and how much each candidate would tell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.models import predictions
from bayesweight.planning.candidates import Candidates
from bayesweight.results.cautions import UNIDENTIFIED, encoding_is_unidentified
from bayesweight.results.limits import Reach
from bayesweight.results.summary import scalars

# What a study is to tell about: parameters, curves or the U index, each on a scale where it is
# roughly normal.

_P = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])  # Where a curve is judged.
_CURVES = {"weight": "weight", "prior": "prior", "resources": "resources", "encoding": "resources"}
_NEEDS = {"loss_aversion": "a gain and a loss in one gamble", "_loss": "losses", "_gain": "gains"}


def _stem(name: str) -> str:
    return name.removesuffix("_gain").removesuffix("_loss")


def _values(candidates: Candidates, draws: np.ndarray, with_curves: bool) -> dict[str, np.ndarray]:
    study = candidates.study
    links = {block.label: block.link for block in candidates.study.spec.blocks}
    quantities = {}
    for name, values in scalars(study, draws, candidates.design).items():
        if np.ptp(values) > 1e-12:
            on_link = links[name].apply(values) if name in links else np.log(values)
            quantities[name] = on_link[:, None]
    curves = predictions.curves(study, draws, candidates.design, _P) if with_curves else {}
    for name in (name for name, curve in _CURVES.items() if curve in curves):
        by_draw = curves[_CURVES[name]].reshape(len(draws), -1)
        if np.ptp(by_draw, axis=0).max() > 1e-9:
            quantities |= {name: by_draw if name == "weight" else np.log(by_draw + 1e-300)}
    return quantities


def _require_shown(candidates: Candidates, name: str, of_task: bool) -> None:
    study = candidates.study
    why = study.task.uninformative(candidates.frame)
    if why:
        raise BayesweightError(
            f"These candidates cannot show {name}: {why}. Add some in which neither does."
        )
    if name.startswith("u_index") and encoding_is_unidentified(study):
        raise BayesweightError(UNIDENTIFIED)
    missing = Reach.of(study).missing_for_u_index()
    if name.startswith("u_index") and missing:
        raise BayesweightError(
            f"No candidate has a probability of {missing}. Add some, as the U index rests on them."
        )
    if not of_task and len(Reach.of(study).levels) < 2:
        raise BayesweightError(
            f"These candidates cannot show {name}. Add some with other probabilities."
        )


@dataclass(frozen=True)
class Quantities:
    candidates: Candidates
    names: tuple[str, ...]

    @classmethod
    def of(cls, candidates: Candidates, about: str | Sequence[str] | None) -> "Quantities":
        study = candidates.study
        names = []
        unseen = study.uninformed(candidates.frame)
        quantities = _values(candidates, candidates.draws(4, np.random.default_rng(0)), True)
        possible = [name for name in quantities if name not in unseen]
        of_weighting = [
            block for block in study.spec.bases if not block.of_task and block.label not in unseen
        ]
        if about is None:
            weighting_names = []
            for name in possible:
                if any(name in block.names for block in of_weighting):
                    weighting_names.append(name)
            about = weighting_names or possible

        for name in [about] if isinstance(about, str) else about:
            meant = [key for key in possible if name in (key, _stem(key))]
            if (
                not meant
                and study.task.gambles
                and (name == "loss_aversion" or _stem(name) in map(_stem, quantities))
            ):
                for needed in (words for part, words in _NEEDS.items() if name.endswith(part)):
                    raise BayesweightError(
                        f"These candidates cannot show {name}. Add some with {needed}."
                    )
            require_choice("quantity to learn about:", meant[0] if meant else name, possible)
            of_task = any(block.of_task and meant[0] == block.label for block in study.spec.blocks)
            _require_shown(candidates, meant[0], of_task)
            names += meant

        if not names:
            raise BayesweightError(f"about= names nothing. Valid: {', '.join(possible)}.")
        return cls(candidates, tuple(dict.fromkeys(names)))

    def at(self, draws: np.ndarray) -> list[np.ndarray]:
        """A (draw, value) array for each."""
        quantities = _values(self.candidates, draws, bool(set(self.names) & set(_CURVES)))
        return [quantities[name] for name in self.names]


# How much each candidate would narrow some quantities, by its Fisher information.
#
# This is Bayesian optimal design under a normal approximation (Chaloner & Verdinelli, 1995): it
# lowers the mean, over plausible people, of each quantity's log posterior variance.

_STEP = 1e-4  # In prior sd.
_ANSWERS = 16  # Simulated for each person and candidate, where answers are continuous.
_RANK = 4  # The directions that one answer informs: its mean, its noise, and little else.


def people_for(candidates: Candidates) -> int:
    """What a choice tells varies far more between people, and costs far less to work out."""
    return 200 if candidates.binary else 32


def conditioned(rows: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """(..., row, z), with z standard normal again once `taken` @ z has been seen under standard
    normal noise.
    """
    squares, turn = np.linalg.eigh(taken @ taken.mT)
    root = np.sqrt(1 + squares)
    axes = turn.mT @ taken
    along = rows @ (axes / (root * (1 + root))[..., None]).mT
    return np.asarray(rows - np.einsum("...ra,...az->...rz", along, axes))


def _roots(candidates: Candidates, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(candidate, rank, coefficient), whose squares are the information.

    `points` are a person and steps from them.
    """
    if candidates.binary:
        here, *near = candidates.chances(points)
        return np.asarray(((near - here) / _STEP / np.sqrt(here * (1 - here))).T[:, None])
    answers = predictions.simulate_responses(
        candidates.study, points[[0] * _ANSWERS], candidates.frame, rng
    )
    rows = np.repeat(np.arange(len(candidates)), _ANSWERS)
    here, *near = candidates.log_probability(points, candidates.answered(rows, answers.T.ravel()))
    scores = ((near - here) / _STEP).T.reshape(len(candidates), _ANSWERS, -1) / np.sqrt(_ANSWERS)
    return np.asarray(np.linalg.eigh(scores @ scores.mT).eigenvectors[..., -_RANK:].mT @ scores)


@dataclass
class Information:
    """In coordinates in which each person's posterior so far is standard normal."""

    # Candidates come last, since NumPy is slow along short axes.
    roots: Float[np.ndarray, "person rank coefficient candidate"]
    slopes: list[Float[np.ndarray, "person value coefficient"]]  # Of each quantity.

    @classmethod
    def of(
        cls, quantities: Quantities, people: np.ndarray, rng: np.random.Generator
    ) -> "Information":
        candidates = quantities.candidates
        size = people.shape[1]
        points = people[:, None] + _STEP * candidates.scale * np.eye(size + 1, size, -1)
        values = [
            quantity.reshape(*points.shape[:2], -1)
            for quantity in quantities.at(points.reshape(-1, size))
        ]
        roots = np.array([_roots(candidates, person, rng) for person in points], np.float32)
        return cls(
            np.ascontiguousarray(np.moveaxis(roots, 1, -1)),
            [
                ((quantity[:, 1:] - quantity[:, :1]).mT / _STEP).astype(np.float32)
                for quantity in values
            ],
        )

    def gains(self, weights: np.ndarray | None = None) -> np.ndarray:
        """By how much each candidate would lower the log variances, on average over the (weighted)
        people.
        """
        rank = self.roots.shape[1]
        overlap = np.einsum("pizc,pjzc->pcij", self.roots, self.roots)
        overlap += np.eye(rank, dtype=np.float32)
        # LAPACK is slow on half a million matrices of one number each.
        inverse = 1 / overlap if rank == 1 else np.linalg.inv(overlap)
        total = np.zeros(self.roots.shape[-1])
        for slopes in self.slopes:
            shared = slopes[:, None] @ self.roots
            explained = np.einsum("pivc,pcij,pjvc->pc", shared, inverse, shared)
            share = explained / (np.sum(slopes**2, axis=(1, 2))[:, None] + 1e-30)
            total -= np.average(np.log1p(-np.minimum(share, 1 - 1e-6)), axis=0, weights=weights)
        return total

    def take(self, row: int) -> None:
        taken = self.roots[..., row]
        shrinkage = conditioned(np.eye(taken.shape[-1], dtype=np.float32), taken)  # Symmetric.
        self.slopes = [slopes @ shrinkage for slopes in self.slopes]
        self.roots = shrinkage[:, None] @ self.roots
