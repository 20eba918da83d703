"""Partial pooling: a subject's coefficients are the group's plus a scaled deviation."""

from typing import Any

from bayesweight.arrays import Array, namespace
from bayesweight.distributions.families import PriorDistribution
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.roughness import fine_terms, group_roughness, scaling
from bayesweight.modeling.spec import Spec

_NO_SD = 1e-6  # The group has no visits. Its coefficients for them keep the layout of a person, and stay at 0.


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

    Deviations keep the length as set. Data say little about their fine detail, and learning it stalls NUTS.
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
