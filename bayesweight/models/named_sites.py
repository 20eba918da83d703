"""The model's unknowns as sample sites in natural units, and the coefficients that their values
amount to.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from bayesweight.arrays import Array, Coefficients, Hyper, Params
from bayesweight.models.blocks import Block
from bayesweight.models.density import decoders
from bayesweight.models.hierarchy import ROUGHNESS, by_effect, rough_curves
from bayesweight.models.layout import hyper_unit, natural_unit
from bayesweight.models.packed import PackedTrials
from bayesweight.models.responses import PackedStudy, Responses
from bayesweight.models.spec import CORRELATION, Spec
from bayesweight.models.study import Study
from bayesweight.parts.distributions import Constant, PriorDistribution


class PriorTransform(transforms.Transform):
    """From standard units to natural ones: `plus` + `times` x the prior's value."""

    domain = constraints.real
    sign = 1

    def __init__(self, prior: PriorDistribution, times: Any = 1.0, plus: Any = 0.0) -> None:
        self.prior = prior
        self.times = times
        self.plus = plus

    @property
    def codomain(self) -> Any:
        low, high = self.prior.support
        first = self.plus + self.times * low if low else self.plus
        last = self.plus + self.times * high if high else self.plus
        if np.isfinite(high):
            if not np.isfinite(low):
                return constraints.less_than(last)
            return constraints.interval(first, last)
        return constraints.greater_than(first) if np.isfinite(low) else constraints.real

    def __call__(self, x: Any) -> Any:
        return self.plus + self.times * self.prior.natural(jnp.asarray(x, float))

    def _inverse(self, y: Any) -> Any:
        return self.prior.standard((jnp.asarray(y, float) - self.plus) / self.times)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        slope = jax.jvp(self, (x,), (jnp.ones_like(x),))[1]
        # It is 0 only where the prior has long vanished.
        return jnp.log(jnp.where(slope > 0, slope, 1.0))

    def tree_flatten(self) -> Any:
        return (self.times, self.plus), (("times", "plus"), {"prior": self.prior})


def _standard_site(name: str, transform: PriorTransform, centre: Any = 0.0, sd: Any = 1.0) -> Array:
    """A site in natural units, whose value is returned in standard ones.

    An `sd` of None holds it at the centre.
    """
    if isinstance(transform.prior, Constant) or sd is None:
        numpyro.deterministic(name, transform(centre))
        return jnp.asarray(centre)
    return transform.inv(
        numpyro.sample(name, dist.TransformedDistribution(dist.Normal(centre, sd), transform))
    )


def _block_site(name: str, study: Study, block: Block, coefficients: Array, sd: Any) -> Array:
    """The block's coefficients, given the earlier ones in `found` and its own centre there.

    A curve's site holds its coefficients as they are; an effect's is per unit of its column.
    """
    centre = block.of(coefficients)
    (carried, share) = (
        (0.0, 1.0) if block.column is None else study.effect_parts(block, coefficients)
    )
    if block.parameter.terms:
        if sd is None:
            numpyro.deterministic(name, carried + share * centre)
            return centre
        return (
            numpyro.sample(name, dist.Normal(carried + share * centre, share * sd).to_event(1))
            - carried
        ) / share

    unit = natural_unit(block, study.conditions)
    # A prior at the typical stake still gives a site at a stake of 1, as in summaries.
    times = (
        share * unit
        if block.prior_label == block.label
        else study.spec.stake_factor(block, coefficients)
    )
    return _standard_site(name, PriorTransform(block.prior, times, carried * unit), centre, sd)[
        ..., None
    ][..., : block.size]


def _block_sites(
    study: Study, prefix: str, centre: Array, sd: Array, pooled: bool = False
) -> Coefficients:
    """For `pooled` subjects, effects between them stay at the centre, and get no site."""
    coefficients = jnp.asarray(centre)
    spreads = study.spec.hyperparameters
    for block in [
        *study.spec.bases,
        *study.effect_blocks,
        *(block for block in study.spec.blocks if block.of_visit and pooled),
    ]:
        if not (block.tied_to or (pooled and block.between)):
            alike = pooled and spreads.get((block.family, "spread")) == Constant(0.0)
            sampled = _block_site(
                prefix + block.label, study, block, coefficients, None if alike else block.of(sd)
            )
            coefficients = coefficients.at[..., block.span].set(sampled)

    values = {block.label: block.value(coefficients) for block in study.spec.bases}
    for block in study.spec.bases:
        if block.tied_to:
            numpyro.deterministic(prefix + block.label, values[block.tied_to])
    return coefficients


@partial(jax.jit, static_argnums=0)
def _decoders(spec: Spec, coefficients: Coefficients, arrays: PackedTrials) -> Array | None:
    return jax.lax.map(lambda unit: decoders(spec, *unit), (coefficients, arrays))


@dataclass(frozen=True)
class NamedSites:
    """Samples each level of the model as a site for each parameter, and observes a response for
    each trial.
    """

    spec: Spec
    trials: PackedStudy
    pooled: bool

    def __call__(self, level: str, centre: Array, sd: Any, offset: Any = 0.0) -> Array:
        return getattr(self, f"_{level}")(centre, sd) if centre.size else centre

    def _plate(self) -> AbstractContextManager[Any]:
        units = len(self.trials.units)
        return numpyro.plate("subject", units) if units > 1 else nullcontext()

    def _hyper(self, centre: Array, sd: Any) -> Hyper:
        blocks = {block.family: block for block in reversed(self.spec.blocks)}
        sites = []
        for (label, role), prior in self.spec.hyperparameters.items():
            if role != CORRELATION:
                prior = prior.scaled(hyper_unit(blocks[label], role, self.trials.study.conditions))
            name = {
                CORRELATION: f"{label}_partial_{role}",
                "roughness": f"group_{label}_{role}",
            }.get(role)
            sites.append(_standard_site(name or f"{label}_{role}", PriorTransform(prior)))
        return jnp.array(sites)

    def _crossed_sds(self, centre: Array, sd: Any) -> Array:
        effects = self.spec.crossed_levels
        return jnp.array(
            [_standard_site(effect.sd_name, PriorTransform(effect.sd_prior)) for effect in effects]
        )

    def _crossed(self, centre: Array, sd: Array) -> Array:
        values = []
        for name, sds in by_effect(self.spec, sd).items():
            with numpyro.plate(f"{name}s", len(sds)):
                values.append(jnp.asarray(numpyro.sample(name, dist.Normal(0.0, sds))))
        return jnp.concatenate(values)

    def _group(self, centre: Array, sd: Array) -> Coefficients:
        return _block_sites(self.trials.study, "group_", centre, sd)

    def _roughness(self, centre: Array, sd: Any) -> Array:
        curves = zip(rough_curves(self.spec, self.pooled), centre.T)
        with self._plate():
            return jnp.array(
                [_standard_site(name, PriorTransform(ROUGHNESS), mean) for name, mean in curves]
            ).T

    def _people(self, centre: Array, sd: Array) -> Coefficients:
        with self._plate():
            return _block_sites(self.trials.study, "", centre, sd, self.pooled)

    def observe(self, coefficients: Coefficients, effects: Params) -> None:
        coefficients = jnp.atleast_2d(coefficients)
        decoder = _decoders(self.spec, coefficients, self.trials.observed_rows.arrays)
        if decoder is not None:
            numpyro.deterministic("decoder", decoder if len(decoder) > 1 else decoder[0])
        with numpyro.plate("trial", len(self.trials.observed)):
            numpyro.sample(
                "response", Responses(self.trials, coefficients, effects), obs=self.trials.observed
            )
