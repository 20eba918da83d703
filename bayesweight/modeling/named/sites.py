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
from bayesweight.laws.families import Law, LinkNormal
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.hierarchy import hyper_unit, hyperparameters, scales
from bayesweight.modeling.quirks import PLACES, PROBLEM_SD
from bayesweight.modeling.study import Study
from bayesweight.tasks.packing import stacked


class LawTransform(transforms.Transform):
    """From standard units to natural ones."""

    domain = constraints.real
    sign = 1

    def __init__(self, law: Law) -> None:
        self.law = law

    @property
    def codomain(self) -> Any:
        low, high = self.law.support
        if np.isfinite(high):
            return constraints.interval(low, high) if np.isfinite(low) else constraints.less_than(high)
        return constraints.greater_than(low) if np.isfinite(low) else constraints.real

    def __call__(self, x: Any) -> Any:
        return self.law.natural(jnp.asarray(x, float))

    def _inverse(self, y: Any) -> Any:
        return self.law.standard(jnp.asarray(y, float))

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        slope = jax.jvp(self.law.natural, (x,), (jnp.ones_like(x),))[1]
        return jnp.log(jnp.where(slope > 0, slope, 1.0))  # It is 0 only where the prior has long vanished.

    def tree_flatten(self) -> Any:
        return (), ((), {"law": self.law})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LawTransform) and other.law == self.law

    def __hash__(self) -> int:
        return hash(self.law)


def _standard_site(name: str, law: Law, centre: Any, sd: Any) -> Array:
    transform = LawTransform(law)
    return transform.inv(numpyro.sample(name, dist.TransformedDistribution(dist.Normal(centre, sd), transform)))


def _block_site(name: str, study: Study, block: Block, centre: Array, sd: Array) -> Array:
    """The block's coefficients. A curve's site holds them as they are; an effect's is per unit of its column."""
    if block.fixed:
        numpyro.deterministic(name, block.law.natural(block.of(centre)))
        return centre[..., block.span]
    if block.parameter.terms:
        return jnp.asarray(numpyro.sample(name, dist.Normal(block.of(centre), block.of(sd)).to_event(1)), float)
    law = block.law
    if block.column is not None:
        law = LinkNormal("identity", 0.0, 0.0, block.parameter.scale / study.conditions.divisors[block.column])
    return _standard_site(name, law, block.of(centre), block.of(sd))[..., None]


def _block_sites(study: Study, prefix: str, centre: Array, sd: Array, shared: bool = False) -> Coefficients:
    """With `shared`, effects between subjects stay at the centre, and get no site."""
    found, mixing = centre, study.mixing
    for block in study.spec.blocks:
        if shared and block.between:
            continue
        # A level's effect is drawn given those of the levels before it.
        earlier, own = found @ np.tril(mixing, -1).T, np.diag(mixing)
        value = _block_site(prefix + block.label, study, block, earlier + own * centre, own * sd)
        found = jnp.asarray(found).at[..., block.span].set((value - earlier[..., block.span]) / own[block.span])
    return found


def separate_coefficients(study: Study, owners: int) -> Coefficients:
    """(owner, coefficient). One owner needs no plate."""
    size = study.spec.size
    plate: AbstractContextManager[Any] = numpyro.plate("subject", owners) if owners > 1 else nullcontext()
    centre = jnp.zeros((owners, size) if owners > 1 else size)
    with plate:
        return _block_sites(study, "", centre, jnp.ones(size)).reshape(owners, size)


def pooled_coefficients(study: Study, subjects: int) -> Coefficients:
    spec, blocks = study.spec, {block.label: block for block in study.spec.blocks}
    hyper = []
    for (label, role), law in hyperparameters(spec).items():
        median = law.median * hyper_unit(blocks[label], role, study.conditions)
        hyper.append(_standard_site(f"{label}_{role}", LinkNormal("log", 0.0, median, law.scale), 0.0, 1.0))
    group_scale, spread = scales(spec, jnp.array(hyper))
    group = _block_sites(study, "group_", jnp.zeros(spec.size), group_scale)
    with numpyro.plate("subject", subjects):
        return _block_sites(study, "", jnp.broadcast_to(group, (subjects, spec.size)), spread, shared=True)


def problem_effects(study: Study) -> Array:
    """(subject, slot)."""
    sd = PROBLEM_SD.natural(_standard_site("problem_sd", PROBLEM_SD, 0.0, 1.0))
    with numpyro.plate("problems", len(study.shared_problems)):
        effects = jnp.asarray(numpyro.sample("problem", dist.Normal(0.0, sd)))
    places = [{PLACES: study.problem_places(study.frame_of(label))} for label in study.trials.subjects]
    return effects[stacked(places)[PLACES]]
