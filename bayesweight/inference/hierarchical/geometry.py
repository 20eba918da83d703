"""The coordinates in which a hierarchy is sampled, and where its chains start.

Only what the data pin down is centred. That is judged by the curvature at people's separate modes. A poor judgement
slows the sampler, and cannot bias it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayesweight.arrays import batch_times
from bayesweight.inference.optimisation.laplace import Optimum
from bayesweight.inference.targets import pooled_position
from bayesweight.modeling.correlations import TRAIT_ERROR
from bayesweight.modeling.hierarchy import level_sds, people_scaling, scales
from bayesweight.modeling.reparameterisation import Centring
from bayesweight.modeling.roughness import rough_curves
from bayesweight.modeling.spec import Spec

_CENTRING_POWER = (
    6  # To centre what is only fairly well informed slows the spreads, so shares fall off fast.
)
_START_NOISE = 0.7  # In posterior sd.

ByPerson = Float[np.ndarray, "person coefficient coefficient"]


class NormalHierarchy(NamedTuple):
    """The posterior given the hyperparameters, were each person's log likelihood a quadratic.

    Correlations between people's parameters are left out.
    """

    group_sd: Float[np.ndarray, " coefficient"]  # A priori.
    spread: Float[np.ndarray, " coefficient"]
    deviation_covariances: ByPerson  # In units of the spread, given the group.
    passed_on: ByPerson  # How much of a slope in a person's log likelihood reaches the group.
    group_covariance: Float[np.ndarray, "coefficient coefficient"]

    @classmethod
    def of(cls, spec: Spec, hyper: np.ndarray, curvatures: ByPerson) -> "NormalHierarchy":
        group_sd, spread = map(np.asarray, scales(spec, hyper))
        spread = spread * people_scaling(spec, hyper)
        identity = np.eye(spec.size)
        covariances = np.linalg.inv(identity + spread[:, None] * curvatures * spread)
        passed_on = identity - (curvatures * spread) @ covariances * spread
        information = np.sum(passed_on @ curvatures, axis=0)
        in_prior_sd = np.linalg.inv(identity + group_sd[:, None] * information * group_sd)
        return cls(
            group_sd, spread, covariances, passed_on, group_sd[:, None] * in_prior_sd * group_sd
        )


class Geometry(NamedTuple):
    centrings: dict[str, Centring]
    scale: Float[np.ndarray, " coordinate"]
    starts: Float[np.ndarray, "chain coordinate"]


def _quadratics(optima: Sequence[Optimum], traits: np.ndarray) -> tuple[np.ndarray, ByPerson]:
    """Each person's log likelihood near their own mode, as its slope at 0 and its curvature."""
    modes = np.array([optimum.z for optimum in optima])
    curvatures = np.array([optimum.curvature.clipped_matrix for optimum in optima])
    slopes = modes + batch_times(curvatures, modes) + np.nan_to_num(traits) / TRAIT_ERROR**2
    of_traits = ~np.isnan(traits)[..., None] * np.eye(traits.shape[1]) / TRAIT_ERROR**2
    return slopes, curvatures + of_traits


def _near_centre(
    normal: NormalHierarchy, slopes: np.ndarray, curvatures: ByPerson, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A draw of the group, and of how far each person is from it."""
    group = normal.group_covariance @ batch_times(normal.passed_on, slopes).sum(axis=0)
    group += (
        _START_NOISE * np.linalg.cholesky(normal.group_covariance) @ rng.standard_normal(len(group))
    )
    deviations = batch_times(
        normal.deviation_covariances, normal.spread * (slopes - curvatures @ group)
    )
    noise = batch_times(
        np.linalg.cholesky(normal.deviation_covariances), rng.standard_normal(slopes.shape)
    )
    return group, normal.spread * (deviations + _START_NOISE * noise)


def geometry_of(
    spec: Spec,
    optima: Sequence[Optimum],
    traits: np.ndarray,
    level_information: np.ndarray,
    chains: int,
    rng: np.random.Generator,
) -> Geometry:
    """All of it is for hyperparameters at their prior medians."""
    slopes, curvatures = _quadratics(optima, traits)
    hyper = np.zeros(len(spec.hyperparameters))
    crossed_sds = np.zeros(len(spec.crossed_levels))
    normal = NormalHierarchy.of(spec, hyper, curvatures)
    spread = np.where(normal.spread > 0, normal.spread, 1.0)
    level_sd = np.asarray(level_sds(spec, crossed_sds))

    # Each is centred by the share of its prior variance that the data take away.
    left_to_people = np.diagonal(normal.deviation_covariances, axis1=1, axis2=2).clip(max=1)
    left_to_group = (np.diag(normal.group_covariance) / normal.group_sd**2).clip(max=1)
    left_to_levels = 1 / (1 + level_sd**2 * level_information)
    share = (1 - left_to_people) ** _CENTRING_POWER
    centrings = {
        "people": Centring(share, spread),
        "group": Centring(1 - left_to_group, normal.group_sd),
        "crossed": Centring((1 - left_to_levels) ** _CENTRING_POWER, level_sd),
    }

    # At first, each coordinate's scale is its sd given all the others.
    information = np.diagonal(curvatures, axis1=1, axis2=2)
    of_group = normal.group_sd**-2 + np.sum(
        (1 - share) ** 2 * information + (share / spread) ** 2, axis=0
    )
    roughness = np.zeros((len(optima), len(rough_curves(spec, pooled=True))))
    scale = pooled_position(
        {
            "hyper": hyper + 0.5 / np.sqrt(len(optima)),
            "crossed_sds": crossed_sds + 0.1,
            "group": of_group**-0.5,
            "people": (spread**-2 + information * (normal.spread > 0)) ** -0.5,
            "roughness": roughness + 0.5,
            "crossed": level_sd * np.sqrt(left_to_levels),
        }
    )

    starts = []
    for _ in range(chains):
        group, apart = _near_centre(normal, slopes, curvatures, rng)
        start = {
            "hyper": hyper,
            "crossed_sds": crossed_sds,
            "roughness": roughness,
            "crossed": 0 * level_sd,
        }
        starts.append(pooled_position(start | {"group": group, "people": share * group + apart}))
    return Geometry(centrings, scale, np.array(starts))
