"""The priors as sample sites in natural units, and the coefficients that their values amount to."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from bayesweight.arrays import Array, Coefficients
from bayesweight.distributions.families import Constant, PriorDistribution
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.hierarchy import hyperparameters, scales
from bayesweight.modeling.item_effects import PLACES, PROBLEM_SD_NAME
from bayesweight.modeling.layout import hyper_unit, natural_unit
from bayesweight.modeling.study import Study
from bayesweight.tasks.packing import stacked


class PriorTransform(transforms.Transform):
    """From standard units to natural ones: `plus` + `times` x the prior's value."""

    domain = constraints.real
    sign = 1

    def __init__(self, prior: PriorDistribution, times: Any = 1.0, plus: Any = 0.0) -> None:
        self.prior, self.times, self.plus = prior, times, plus

    @property
    def codomain(self) -> Any:
        low, high = self.prior.support
        first, last = (self.plus + self.times * end if end else self.plus for end in (low, high))
        if np.isfinite(high):
            return constraints.interval(first, last) if np.isfinite(low) else constraints.less_than(last)
        return constraints.greater_than(first) if np.isfinite(low) else constraints.real

    def __call__(self, x: Any) -> Any:
        return self.plus + self.times * self.prior.natural(jnp.asarray(x, float))

    def _inverse(self, y: Any) -> Any:
        return self.prior.standard((jnp.asarray(y, float) - self.plus) / self.times)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        slope = jax.jvp(self, (x,), (jnp.ones_like(x),))[1]
        return jnp.log(jnp.where(slope > 0, slope, 1.0))  # It is 0 only where the prior has long vanished.

    def tree_flatten(self) -> Any:
        return (self.times, self.plus), (("times", "plus"), {"prior": self.prior})


def _standard_site(name: str, transform: PriorTransform, centre: Any = 0.0, sd: Any = 1.0) -> Array:
    """A site in natural units, whose value is returned in standard ones. An `sd` of None holds it at the centre."""
    if isinstance(transform.prior, Constant) or sd is None:
        numpyro.deterministic(name, transform(centre))
        return jnp.asarray(centre)
    return transform.inv(numpyro.sample(name, dist.TransformedDistribution(dist.Normal(centre, sd), transform)))


def _block_site(name: str, study: Study, block: Block, found: Array, sd: Any) -> Array:
    """The block's coefficients, given the earlier ones in `found` and its own centre there.

    A curve's site holds its coefficients as they are; an effect's is per unit of its column.
    """
    centre, (carried, share) = block.of(found), (0.0, 1.0) if block.column is None else study.effect_parts(block, found)
    if block.parameter.terms:
        if sd is None:
            numpyro.deterministic(name, carried + share * centre)
            return centre
        return (numpyro.sample(name, dist.Normal(carried + share * centre, share * sd).to_event(1)) - carried) / share
    unit = natural_unit(block, study.conditions)
    # A prior at the typical stake still gives a site at a stake of 1, as in summaries.
    times = share * unit if block.prior_label == block.label else study.spec.stake_factor(block, found)
    return _standard_site(name, PriorTransform(block.prior, times, carried * unit), centre, sd)[..., None][
        ..., : block.size
    ]


def _block_sites(study: Study, prefix: str, centre: Array, sd: Array, pooled: bool = False) -> Coefficients:
    """For `pooled` subjects, effects between them stay at the centre, and get no site."""
    found, spreads = jnp.asarray(centre), hyperparameters(study.spec)
    for block in [*study.spec.bases, *study.effect_blocks]:
        if not (pooled and block.between):
            alike = pooled and spreads.get((block.family, "spread")) == Constant(0.0)
            own = _block_site(prefix + block.label, study, block, found, None if alike else block.of(sd))
            found = found.at[..., block.span].set(own)
    return found


def separate_coefficients(study: Study, units: int) -> Coefficients:
    """(unit, coefficient). One unit needs no plate."""
    size = study.spec.size
    plate: AbstractContextManager[Any] = numpyro.plate("subject", units) if units > 1 else nullcontext()
    centre = jnp.zeros((units, size) if units > 1 else size)
    with plate:
        return _block_sites(study, "", centre, jnp.ones(size)).reshape(units, size)


def pooled_coefficients(study: Study, subjects: int) -> Coefficients:
    spec, blocks = study.spec, {block.label: block for block in study.spec.blocks}
    hyper = []
    for (label, role), prior in hyperparameters(spec).items():
        natural = prior.scaled(hyper_unit(blocks[label], role, study.conditions))
        hyper.append(_standard_site(f"{label}_{role}", PriorTransform(natural)))
    group_scale, spread = scales(spec, jnp.array(hyper))
    group = _block_sites(study, "group_", jnp.zeros(spec.size), group_scale)
    with numpyro.plate("subject", subjects):
        return _block_sites(study, "", jnp.broadcast_to(group, (subjects, spec.size)), spread, pooled=True)


def problem_effects(study: Study) -> Array:
    """(subject, slot)."""
    prior = study.spec.problem_sd
    sd = prior.natural(_standard_site(PROBLEM_SD_NAME, PriorTransform(prior)))
    with numpyro.plate("problems", len(study.shared_problems)):
        effects = jnp.asarray(numpyro.sample("problem", dist.Normal(0.0, sd)))
    places = [{PLACES: study.problem_places(study.frame_of(label))} for label in study.trials.subjects]
    return effects[stacked(places)[PLACES]]
