"""How rough one person's free curves are: a factor on the prior sd of all but their first few terms.

Without it the prior expects fine detail of everyone. A smooth observer's posterior then has too little sensory noise,
since that is what would hide such detail. A hierarchy has none, as it learns its curves' amplitudes and spreads.
"""

from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import Array, namespace
from bayesweight.distributions.families import Softplus
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.spec import Spec

# Its median is 0.35, and 90% is from 0.06 to 1.1. Under a lognormal's tail, favourite answers pass for spikes.
ROUGHNESS = Softplus(0.5, 1.25)
SLOW_TERMS = 4  # They give a curve its broad shape, and keep their prior.

FineTerms: TypeAlias = Float[Array, "curve coefficient"] | None  # 1 where a curve's roughness acts; None if none does.


def rough_curves(spec: Spec) -> dict[str, Block]:
    """The curves that learn a roughness, by its name."""
    curves = (own for own in spec.bases if own.parameter.process and own.size > SLOW_TERMS)
    return {f"{own.label}_roughness": own for own in curves if own.parameter.process.learns_roughness}


def fine_terms(spec: Spec) -> FineTerms:
    """The effects on a curve are as rough as it is."""
    fine = np.concatenate([np.arange(block.size) >= SLOW_TERMS for block in spec.blocks])
    owners = np.repeat([block.parameter.name for block in spec.blocks], [block.size for block in spec.blocks])
    rows = [fine & (owners == own.parameter.name) for own in rough_curves(spec).values()]
    return np.array(rows, float) if rows else None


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
