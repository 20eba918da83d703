"""The scales of a hierarchy: people's spreads and roughness, and the effects crossed with them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Hyper, namespace
from bayesweight.models.blocks import Block
from bayesweight.models.spec import Spec
from bayesweight.parts.distributions import PriorDistribution, Softplus

# How rough a person's free curves are: a factor on the prior sd of all but their first few terms.
#
# Without it the prior expects fine detail of everyone. A smooth observer's posterior then has too
# little sensory noise, since that is what would hide such detail. In a hierarchy it acts on the
# person's deviation. People's roughness is then normal around the group's, with an sd of 1 in
# standard units. The group's own curve has none: beside its amplitude and length that would be a
# third scale for its fine terms, and chains stall on the ridge that they make.

# Its median is 0.35, and 90% is from 0.06 to 1.1. Under a lognormal's tail, favourite answers pass
# for spikes.
ROUGHNESS = Softplus(0.5, 1.25)
SLOW_TERMS = 4  # They give a curve its broad shape, and keep their prior.

# 1 where a curve's roughness acts; None if none does.
FineTerms: TypeAlias = Float[Array, "curve coefficient"] | None


def learns_roughness(block: Block) -> bool:
    return bool(
        block.parameter.process
        and block.parameter.process.learns_roughness
        and block.size > SLOW_TERMS
    )


def rough_curves(spec: Spec, pooled: bool = False) -> dict[str, Block]:
    """The curves that learn a roughness, by its name."""
    curves = (
        block
        for block in spec.bases
        if not pooled or (block.family, "roughness") in spec.hyperparameters
    )
    return {f"{curve.label}_roughness": curve for curve in curves if learns_roughness(curve)}


def fine_terms(spec: Spec, pooled: bool = False) -> FineTerms:
    """The effects on a curve are as rough as it is."""
    fine = np.concatenate([np.arange(block.size) >= SLOW_TERMS for block in spec.blocks])
    owners = np.repeat(
        [block.parameter.name for block in spec.blocks], [block.size for block in spec.blocks]
    )
    rows = [
        fine & (owners == curve.parameter.name) for curve in rough_curves(spec, pooled).values()
    ]
    return np.array(rows, float) if rows else None


def group_roughness(spec: Spec, hyper: Hyper) -> Float[Array, "*batch curve"]:
    """In standard units, whatever prior was stated for it."""
    learned = enumerate(spec.hyperparameters.items())
    roughness = [
        prior.natural(hyper[..., at, None])
        for at, ((_, role), prior) in learned
        if role == "roughness"
    ]
    return ROUGHNESS.standard(namespace(hyper).concatenate([hyper[..., :0], *roughness], axis=-1))


def log_roughness(standard: Any) -> Any:
    return namespace(standard).log(ROUGHNESS.natural(standard))


def scaling(fine: FineTerms, roughness: Any) -> Any:
    """The factor on each coefficient's prior sd, given each curve's roughness in standard units."""
    return 1.0 if fine is None else namespace(roughness).exp(log_roughness(roughness) @ fine)


def curve_count(fine: FineTerms) -> int:
    return 0 if fine is None else len(fine)


def scaled(fine: FineTerms, z: Any) -> Any:
    """Coefficients, from standard normal values for them that are followed by one for each
    roughness.
    """
    size = z.shape[-1] - curve_count(fine)
    return z[..., :size] * scaling(fine, z[..., size:])


# Partial pooling: a subject's coefficients are the group's plus a scaled deviation.

# The group has no visits. Its coefficients for them keep the layout of a person, and stay at 0.
_NO_SD = 1e-6


def hyper_places(spec: Spec) -> list[tuple[Block, str, int, PriorDistribution]]:
    """Each block with the role, place and prior of each hyperparameter that governs it."""
    learned = list(enumerate(spec.hyperparameters.items()))
    places = []
    for block in spec.blocks:
        for index, ((label, role), prior) in learned:
            if label == block.family and (block.hyperpriors or not block.of_visit):
                places.append((block, role, index, prior))
    return places


def scales(spec: Spec, hyper: Array) -> tuple[Array, Array]:
    """The prior sd of each group coefficient, and the sd of subjects around it at a roughness of 1.

    Deviations keep the length as set. Data say little about their fine detail, and learning it
    stalls NUTS.
    """
    xp = namespace(hyper)
    values = {
        key: prior.natural(hyper[..., at, None])
        for at, (key, prior) in enumerate(spec.hyperparameters.items())
    }

    def shape(block: Block) -> Array:
        if block.of_visit:
            return xp.full((*hyper.shape[:-1], block.size), _NO_SD)
        process = block.parameter.process
        if process:
            return process.stretched(values[block.parameter.name, "length"])
        return xp.ones((*hyper.shape[:-1], block.size))

    of_group = xp.concatenate(
        [shape(block) * values.get((block.family, "amplitude"), 1.0) for block in spec.blocks], -1
    )
    return of_group, spec.people.covariance.sd(hyper)


def people_scaling(spec: Spec, hyper: Array) -> Any:
    """The factor on each coefficient's spread, for people who are as rough as the group."""
    return scaling(fine_terms(spec, pooled=True), group_roughness(spec, hyper))


def level_sds(spec: Spec, crossed_sds: Array) -> Array:
    """The prior sd of every level of the crossed effects, given each effect's sd in standard units."""
    xp = namespace(crossed_sds)
    sds = []
    for index, (effect, count) in enumerate(spec.crossed_levels.items()):
        sds.append(xp.full(count, effect.sd_prior.natural(crossed_sds[index])))
    return xp.concatenate([crossed_sds[:0], *sds])


def by_effect(spec: Spec, values: Array) -> dict[str, Array]:
    """The last axis, which is over all levels of the crossed effects, in a part for each effect."""
    parts = {}
    start = 0
    for effect, count in spec.crossed_levels.items():
        parts[effect.name] = values[..., start : start + count]
        start += count
    return parts


# Keeping crossed effects from taking over the average answer: restricted regression (Reich, Hodges
# & Zadnik, 2006).
#
# Some patterns over problems are just what a change in the group's parameters would make. Free
# effects could undo such a change, and the group would then be fitted to how people differ. So that
# part of the effects acts as a shift of everyone's parameters instead. To first order the model is
# the same, and the group is as uncertain as it should be.


class Restriction(NamedTuple):
    # Orthonormal, or 0 where there are fewer patterns than columns.
    patterns: Float[Array, "level pattern"]
    shifts: Float[Array, "coefficient pattern"]  # What makes each.

    @classmethod
    def none(cls, coefficients: int) -> "Restriction":
        return cls(np.zeros((0, 0)), np.zeros((coefficients, 0)))

    def split(self, crossed: Float[Array, " level"]) -> tuple[Array, Array]:
        """The shift of everyone's coefficients, and what is left to add to each level's log odds."""
        amounts = crossed @ self.patterns
        return self.shifts @ amounts, crossed - self.patterns @ amounts
