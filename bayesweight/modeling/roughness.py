"""How rough a person's free curves are: a factor on the prior sd of all but their first few terms.

Without it the prior expects fine detail of everyone. A smooth observer's posterior then has too little sensory noise,
since that is what would hide such detail. In a hierarchy it acts on the person's deviation. People's roughness is then
normal around the group's, with an sd of 1 in standard units. The group's own curve has none: beside its amplitude and
length that would be a third scale for its fine terms, and chains stall on the ridge that they make.
"""

from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, Hyper, namespace
from bayesweight.distributions.families import Softplus
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.spec import Spec

# Its median is 0.35, and 90% is from 0.06 to 1.1. Under a lognormal's tail, favourite answers pass for spikes.
ROUGHNESS = Softplus(0.5, 1.25)
SLOW_TERMS = 4  # They give a curve its broad shape, and keep their prior.

FineTerms: TypeAlias = (
    Float[Array, "curve coefficient"] | None
)  # 1 where a curve's roughness acts; None if none does.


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
    """Coefficients, from standard normal values for them that are followed by one for each roughness."""
    size = z.shape[-1] - curve_count(fine)
    return z[..., :size] * scaling(fine, z[..., size:])
