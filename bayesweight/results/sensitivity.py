"""Which parameters the priors decide, by power-scaling (Kallioinen and colleagues, 2024).

A prior is scaled where it is standard normal, so scaling narrows it, whatever its family.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax
from scipy.stats import norm

from bayesweight.arrays import joined
from bayesweight.errors import BayesweightError
from bayesweight.models.hierarchy import ROUGHNESS, fine_terms, hyper_places, scales, scaling
from bayesweight.parts.distributions import Constant
from bayesweight.results.estimate import Estimate
from bayesweight.results.summary import informed_mask

THRESHOLD = 0.05
STRONG_PRIOR = "potential strong prior / weak likelihood"
CONFLICT = "potential prior-data conflict"
_MOST_PEOPLE = 100  # Enough for a median.
_WEAKER = 0.99
_STRONGER = 1.01


def _standard_draws(result: Estimate) -> dict[str, np.ndarray]:
    """Of each scalar with a prior of its own, by (draw, person); or by (draw, 1), for a group."""
    spec = result.study.spec
    view = result.view("subject" if result.plan.pooling == "none" else "group")
    draws = {}
    for block in spec.free:
        if not (block.parameter.terms or block.of_visit or block.is_trait):
            draws[block.prior_label] = block.of(view.draws) * informed_mask(block.label, view)

    group = result.posterior.group
    if group:
        for block, role, index, prior in hyper_places(spec):
            if not (block.is_trait or isinstance(prior, Constant)):
                draws[f"{block.names[0]}_{role}"] = joined(group.hyper_draws)[:, index, None]
        for effect in spec.crossed:
            if effect.name in group.crossed and not isinstance(effect.sd_prior, Constant):
                sds = joined(group.crossed[effect.name].sd_draws)
                draws[effect.sd_name] = effect.sd_prior.standard(sds)[:, None]
    return draws


def _sensitivity(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """By person. Both arguments are by (person, draw)."""
    from arviz_stats.base import array_stats

    def weights(power: float) -> np.ndarray:
        return np.asarray(softmax(array_stats.power_scale_lw(log_density, alpha=power), axis=1))

    sensitivity = array_stats.power_scale_sense(
        draws, weights(_WEAKER), weights(_STRONGER), _WEAKER, _STRONGER, chain_axis=None
    )
    return np.asarray(sensitivity)


def _diagnosis(prior: float, likelihood: float) -> str:
    if prior < THRESHOLD:
        return "✓"
    return CONFLICT if likelihood >= THRESHOLD else STRONG_PRIOR


def prior_sensitivity(result: Estimate) -> pd.DataFrame:
    """Each parameter is judged by its own prior and its own likelihood.

    The whole study's log densities vary with hundreds of other parameters, and over a few hundred
    draws that noise alone would pass the threshold.
    """
    if not result.study.recipe.is_posterior:
        raise BayesweightError("The paper's recipe has no posterior to be sensitive.")
    rows = {}
    for name, draws in _standard_draws(result).items():
        draws = draws.T[~np.isnan(draws).any(axis=0)]
        if not len(draws):
            continue
        draws = draws[:: -(-len(draws) // _MOST_PEOPLE)]
        log_prior = norm.logpdf(draws)
        # The likelihood with all else integrated out is the posterior over the prior.
        mean = draws.mean(axis=1, keepdims=True)
        log_posterior = norm.logpdf(draws, mean, draws.std(axis=1, keepdims=True))
        prior = np.median(_sensitivity(draws, log_prior))
        likelihood = np.median(_sensitivity(draws, log_posterior - log_prior))
        rows[name] = (prior, likelihood, _diagnosis(prior, likelihood))
    index = pd.Index(list(rows), name="parameter")
    return pd.DataFrame(list(rows.values()), index, ["prior", "likelihood", "diagnosis"])


def decided_by_prior(sensitivity: pd.DataFrame) -> list[str]:
    """Where the two merely pull apart, a parameter is about as sensitive to either."""
    prior = sensitivity["prior"]
    is_decided = (sensitivity["diagnosis"] == STRONG_PRIOR) | (
        prior > 2 * sensitivity["likelihood"]
    )
    return list(sensitivity.index[is_decided & (prior >= THRESHOLD)])


def shifted_by_prior(sensitivity: pd.DataFrame) -> list[str]:
    """The others that are more sensitive to their prior than to the data."""
    is_shifted = sensitivity["prior"] > sensitivity["likelihood"].clip(lower=THRESHOLD)
    return list(sensitivity.index[is_shifted].difference(decided_by_prior(sensitivity), sort=False))


def log_prior(result: Estimate) -> xr.Dataset:
    """For ArviZ: of each block's coefficients, by (chain, draw).

    Of a hierarchy only the top level counts, since people's priors are learned.
    """
    spec = result.study.spec
    posterior = result.posterior
    group = posterior.group
    dims: tuple[str, ...] = ("chain", "draw")
    coords = {dim: np.arange(size) for dim, size in zip(dims, posterior.draws.shape)}
    variables = {}
    if group:
        by_coefficient = norm.logpdf(group.draws, scale=scales(spec, group.hyper_draws)[0])
        for index, (label, role) in enumerate(spec.hyperparameters):
            variables[f"{label}_{role}"] = norm.logpdf(group.hyper_draws[..., index])
        for effect in spec.crossed:
            if effect.name in group.crossed and not isinstance(effect.sd_prior, Constant):
                sds = group.crossed[effect.name].sd_draws
                variables[effect.sd_name] = norm.logpdf(effect.sd_prior.standard(sds))
    else:
        sds = np.ones(spec.size)
        if posterior.roughness_draws is not None:
            roughness = ROUGHNESS.standard(posterior.roughness_draws)
            sds = scaling(fine_terms(spec), roughness)
            variables["roughness"] = norm.logpdf(roughness).sum(axis=-1)
        by_coefficient = norm.logpdf(posterior.draws, scale=sds)

    prefix = "" if result.plan.pooling == "none" else "group_"
    for block in spec.free:
        if not block.of_visit:
            variables[prefix + block.label] = by_coefficient[..., block.span].sum(axis=-1)

    if result.plan.pooling == "none":
        dims += ("subject",)
        coords["subject"] = np.array(result.fitted)
        places = [result.units[label] for label in result.fitted]
        variables = {name: values[..., places] for name, values in variables.items()}

    shape = [len(coords[dim]) for dim in dims]
    arrays = {
        name.replace("/", "_"): (dims, values.reshape(shape)) for name, values in variables.items()
    }
    return xr.Dataset(arrays, coords)
