"""What a study is to tell about: parameters, curves or the U index, each on a scale where it is roughly normal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.modeling import predictions
from bayesweight.planning.candidates import Candidates
from bayesweight.results.cautions import UNIDENTIFIED, encoding_is_unidentified
from bayesweight.results.reach import Reach
from bayesweight.results.summary import scalars

_P = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])  # Where a curve is judged.
_CURVES = {"weight": "weight", "prior": "prior", "resources": "resources", "encoding": "resources"}
_NEEDS = {"loss_aversion": "a gain and a loss in one gamble", "_loss": "losses", "_gain": "gains"}


def _stem(name: str) -> str:
    return name.removesuffix("_gain").removesuffix("_loss")


def _values(candidates: Candidates, draws: np.ndarray, with_curves: bool) -> dict[str, np.ndarray]:
    study = candidates.study
    links = {block.label: block.link for block in candidates.study.spec.blocks}
    quantities = {
        name: (links[name].apply(values) if name in links else np.log(values))[:, None]
        for name, values in scalars(study, draws, candidates.design).items()
        if np.ptp(values) > 1e-12
    }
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
