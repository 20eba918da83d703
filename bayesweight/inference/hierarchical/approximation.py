"""A normal approximation to a hierarchy's posterior, given its hyperparameters. Every method starts from one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayesweight.arrays import batch_times, batch_transposed_times
from bayesweight.inference.hierarchical.conjugate import Conditional, Quadratics, hyper_parts
from bayesweight.inference.hierarchical.crossed import CrossedFit
from bayesweight.inference.hierarchical.hyperparameters import HyperRoot
from bayesweight.modeling.spec import Spec

_DRAWS_PER_HYPER = 10


class Subjects(NamedTuple):
    centre: Float[np.ndarray, "subject coefficient"]
    log_likelihood: Float[np.ndarray, " subject"]  # At the centre.
    edf: Float[np.ndarray, " subject"]
    converged: Bool[np.ndarray, " subject"]
    near_normal: Bool[np.ndarray, " subject"]
    second_mode: Float[np.ndarray, "subject coefficient"]  # The way to it, in spreads; 0 if there is none.


class Approximation(NamedTuple):
    hyper: np.ndarray
    hyper_root: HyperRoot
    group: np.ndarray
    quadratics: Quadratics
    converged: bool
    subjects: Subjects
    crossed: CrossedFit | None = None

    def distance(self, spec: Spec, other: "Approximation") -> float:
        """The most that any of the group's coefficients or hyperparameters differs there, in posterior sd."""
        of_group = Conditional.of(spec, self.hyper, self.quadratics).group_sds
        of_hyper = hyper_parts(spec, (other.hyper - self.hyper) / self.hyper_root.sds)[0]
        return float(np.max(np.abs(np.r_[(other.group - self.group) / of_group, of_hyper])))

    def tempered(self, spec: Spec, share: float) -> "Approximation":
        """With the same centre, as if the subjects' trials held only this share of their information."""
        here, (root, linear, lost_variance) = Conditional.of(spec, self.hyper, self.quadratics), self.quadratics
        centres = here.centre[0] + here.people.times(here.centre[1])
        linear = linear - (1 - share) * batch_transposed_times(root, batch_times(root, centres))
        crossed = self.crossed and self.crossed._replace(cross=share * self.crossed.cross)
        return self._replace(quadratics=Quadratics(np.sqrt(share) * root, linear, lost_variance), crossed=crossed)

    def draws(self, spec: Spec, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """They carry the uncertainty of the hyperparameters, the group, the subjects and the crossed effects."""
        parts = []
        for _ in range(-(-count // _DRAWS_PER_HYPER)):
            hyper = self.hyper + self.hyper_root.times(rng.standard_normal(len(self.hyper)))
            noise = np.moveaxis(rng.standard_normal((_DRAWS_PER_HYPER, len(self.subjects.edf) + 1, spec.size)), 0, -1)
            held = zip(("hyper", "roughness"), hyper_parts(spec, hyper))
            part, tilts = {name: np.repeat(own[None], _DRAWS_PER_HYPER, axis=0) for name, own in held}, np.zeros(1)
            if fit := self.crossed:
                part["scales"] = rng.normal(fit.scales, fit.scale_sds, (_DRAWS_PER_HYPER, len(fit.scales)))
                drawn = [fit.place(spec, own, rng.standard_normal(len(fit.held)))[0] for own in part["scales"]]
                part["levels"], tilts = np.array(drawn), fit.tilts(np.transpose(drawn))
            found = Conditional.of(spec, hyper, self.quadratics).draws(noise[0], noise[1:], tilts)
            part["group"], part["subjects"] = (np.moveaxis(own, -1, 0) for own in found)
            parts.append(part)
        order = rng.permutation(len(parts) * _DRAWS_PER_HYPER)[:count]
        return {name: np.concatenate([part.pop(name) for part in parts])[order] for name in list(parts[0])}
