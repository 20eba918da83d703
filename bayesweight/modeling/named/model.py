"""The named model. Its priors and its likelihood are those that `fit` runs."""

from functools import partial

import jax
import jax.numpy as jnp
import numpyro

from bayesweight.arrays import Array, Coefficients, Params
from bayesweight.errors import warn
from bayesweight.modeling.density import decoders
from bayesweight.modeling.named.responses import PackedStudy, Responses
from bayesweight.modeling.named.sites import pooled_coefficients, problem_effects, separate_coefficients
from bayesweight.modeling.spec import Spec


@partial(jax.jit, static_argnums=0)
def _decoders(spec: Spec, coefficients: Coefficients, arrays: Params) -> Array | None:
    return jax.lax.map(lambda own: decoders(spec, *own), (coefficients, arrays))


def named_model(design: PackedStudy, pooled: bool) -> None:
    if jax.dtypes.canonicalize_dtype(float) != "float64":
        warn("This model needs float64, or it can give NaN. Call numpyro.enable_x64() first.")
    spec, units = design.study.spec, len(design.units)
    coefficients = (pooled_coefficients if pooled else separate_coefficients)(design.study, units)
    decoder = _decoders(spec, coefficients, dict(design.observed_rows.arrays))
    if decoder is not None:
        numpyro.deterministic("decoder", decoder if units > 1 else decoder[0])
    if pooled and design.study.shared_problems:
        coefficients = jnp.hstack([coefficients, problem_effects(design.study)])
    with numpyro.plate("trial", len(design.observed)):
        numpyro.sample("response", Responses(design, coefficients), obs=design.observed)
