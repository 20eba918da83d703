"""Where a result is set by the design's reach or by a prior's bound, and not by the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.arrays import joined
from bayesweight.errors import first_few
from bayesweight.models.hierarchy import hyper_places
from bayesweight.models.layout import hyper_unit, natural_unit
from bayesweight.models.study import Study
from bayesweight.parts.distributions import Constant, Link, PriorDistribution
from bayesweight.parts.observer import Observer
from bayesweight.results.estimate import Estimate
from bayesweight.results.summary import u_indices

# The probabilities that a design reaches. Elsewhere a curve shows the model's priors, not the data.

_WIDEST_GAP = 0.25
_LEAST_LEVELS = 3
_LEAST_RANGE = 0.5
_U_PARTS = {
    "0.05 or less": (0.0, 0.05),
    "between 0.3 and 0.7": (0.3, 0.7),
    "0.95 or more": (0.95, 1.0),
}


class Reach(NamedTuple):
    levels: np.ndarray  # The distinct probabilities, in order.

    @classmethod
    def of(
        cls, study: Study, domain: str | None = None, frame: pd.DataFrame | None = None
    ) -> "Reach":
        by_domain = study.probabilities(study.table.frame if frame is None else frame)
        chosen = [levels for name, levels in by_domain.items() if domain in (None, "", name)]
        return cls(np.unique(np.round(np.concatenate([np.empty(0), *chosen]), 9)))

    def gaps(self) -> list[tuple[float, float]]:
        """The stretches beyond the stimuli, and the wide ones between them."""
        ends = np.r_[0.0, self.levels, 1.0]
        least = np.r_[0.0101, np.full(len(ends) - 2, _WIDEST_GAP)]
        least[-1] = least[0]
        return [
            (low, high) for low, high, width in zip(ends, ends[1:], least) if high - low > width
        ]

    def narrowness(self) -> str:
        """Why these cannot show a curve, if they cannot."""
        if len(self.levels) == 1:
            return "there is 1 probability"
        if len(self.levels) < _LEAST_LEVELS:
            return f"there are {len(self.levels)} probabilities"
        if np.ptp(self.levels) < _LEAST_RANGE:
            return f"probabilities run only from {self.levels[0]:.3g} to {self.levels[-1]:.3g}"
        return ""

    def missing_for_u_index(self) -> str:
        """The probabilities on which the U index rests, and which no stimulus reached."""
        lacking = [
            name
            for name, (low, high) in _U_PARTS.items()
            if not np.any((self.levels >= low) & (self.levels <= high))
        ]
        return ", nor ".join(lacking)


def reach_cautions(study: Study, has_u_index: bool) -> list[str]:
    if not study.spec.weighting.parameters():
        return []
    cautions = []
    for domain in study.spec.likelihood.domains:
        why = Reach.of(study, domain).narrowness()
        if why:
            where = f" in the {domain} domain" if domain else ""
            cautions.append(
                f"The design cannot show a weighting curve{where}: {why}. "
                "Away from the stimuli, curves reflect the model's priors."
            )
    missing = Reach.of(study).missing_for_u_index()
    if has_u_index and missing:
        cautions.append(
            f"The U index is partly extrapolated: no stimulus has a probability of {missing}."
        )
    return cautions


_ALLOWANCE = 1.1  # For the noise of the draws.
_LEAST_SCORE = 1.0  # The estimate must also lie this far out in its prior, in standard units.
_NEAR_FLOOR = 1.3  # Times the floor. A floor far below the estimate only keeps a logarithm finite.
_PRIOR_DRAWS = 200
_WIDENING = 3.0


def _pressed(
    prior: PriorDistribution, link: Link, standard: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Each bound, with the columns of these (draw, column) values whose likelihood peaks at it or
    beyond it.

    Only the prior then keeps an estimate off the bound. A normal likelihood that peaks exactly
    there leaves the posterior's mean `at_peak` sd away: about 1.4 under a uniform prior. 0 and 1
    are no prior's doing.
    """
    values = prior.natural(standard)
    score = np.median(standard, axis=0)
    for side, bound in zip((-1, 1), prior.support):
        if (
            isinstance(prior, Constant)
            or not np.isfinite(bound)
            or bound == link.high
            or bound == link.low == 0
        ):
            continue
        inner = np.abs(prior.natural(score + side * (-0.5)) - bound) + 1e-300
        outer = np.abs(prior.natural(score + side * 0.5) - bound) + 1e-300
        # How fast the prior nears its bound, in log distance.
        closing = np.maximum(np.log(inner / outer), 1e-9)
        at_peak = np.sqrt(closing**-2 + 2 * np.abs(score) / closing)
        distance = np.abs(values - bound)
        near = np.median(values, axis=0) < _NEAR_FLOOR * bound if bound == link.low else True
        piled = distance.mean(axis=0) <= _ALLOWANCE * at_peak * distance.std(axis=0) + 1e-9
        yield bound, piled & near & (side * score > _LEAST_SCORE)


def _scalars_at_bounds(result: Estimate) -> Iterator[tuple[str, float, list[str]]]:
    study = result.study
    group = result.posterior.group
    draws = result.draws(500)
    labels = ["everyone"] if result.plan.pooling == "complete" else study.trials.subjects
    if group:
        labels = ["the group", *labels]
        draws = np.hstack([joined(group.draws, 500)[:, None], draws])
    for block in study.spec.free:
        if not block.parameter.terms:
            for bound, pressed in _pressed(block.prior, block.link, block.of(draws)):
                # An observer's noise at its floor has a caution of its own.
                if not (
                    block.declared_name == "sigma"
                    and bound == block.link.low
                    and isinstance(study.spec.weighting, Observer)
                ):
                    who = [label for label, presses in zip(labels, pressed) if presses]
                    yield block.prior_label, bound * natural_unit(block, study.conditions), who


def _spreads_at_bounds(result: Estimate) -> Iterator[tuple[str, float, list[str]]]:
    study = result.study
    group = result.posterior.group
    if not group:
        return
    learned = []
    for block, role, index, prior in hyper_places(study.spec):
        natural = prior.scaled(hyper_unit(block, role, study.conditions))
        learned.append((f"{block.names[0]}_{role}", natural, group.hyper_draws[..., index]))

    learned += [
        (
            effect.sd_name,
            effect.sd_prior,
            effect.sd_prior.standard(group.crossed[effect.name].sd_draws),
        )
        for effect in study.spec.crossed
        if effect.name in group.crossed and not isinstance(effect.sd_prior, Constant)
    ]
    for name, prior, standard in learned:
        for bound, pressed in _pressed(prior, Link("log"), standard.reshape(-1, 1)):
            yield name, bound, (["the group"] if int(pressed[0]) else [])


def at_bounds(result: Estimate) -> list[str]:
    return [
        f"{name} presses on a bound of its prior, {bound:.3g}, for {first_few(who)}. The data may "
        "call for a value beyond it, so the estimate and its narrow interval reflect that bound."
        for name, bound, who in (*_scalars_at_bounds(result), *_spreads_at_bounds(result))
        if who
    ]


def u_index_by_construction(study: Study) -> list[str]:
    """Say where the U index is on one side of 1 in every one of many draws from a much wider prior."""
    if not isinstance(study.spec.weighting, Observer):
        return []
    draws = _WIDENING * seeds.stream(0, "u index").standard_normal((_PRIOR_DRAWS, study.spec.size))
    above = {
        name: index > 1 + 1e-9
        for name, index in u_indices(study, draws, np.zeros(study.conditions.width)).items()
    }
    return [
        f"Under {study.model.name} the U index is {'always' if is_above[0] else 'never'} above 1, "
        f"so p_{name}_above_1 is {int(is_above[0])} by construction, whatever the data. To ask "
        "whether the encoding is U-shaped, fit FreeE."
        for name, is_above in above.items()
        if is_above.all() or not is_above.any()
    ]


def sign_by_construction(study: Study, quantity: str, change: np.ndarray) -> list[str]:
    """Of a contrast across this change in the design: the effects behind it whose prior allows only
    one sign.
    """
    change = change[:, : len(study.conditions.names)]
    moved = np.abs(change @ np.linalg.inv(study.conditions.loadings)).max(axis=0) > 1e-9
    is_parameter = any(quantity in (block.label, block.prior_label) for block in study.spec.bases)
    messages = []
    for block in study.effect_blocks:
        low, high = block.prior.support
        one_signed = (low >= 0 or high <= 0) and (low or high)
        bears_on_it = not is_parameter or quantity.startswith(block.parameter.name)
        if moved[block.column] and one_signed and bears_on_it:
            prior = block.prior.scaled(natural_unit(block, study.conditions))
            messages.append(
                f"The model allows {block.label} only one sign ({prior}), so the sign of this "
                "contrast, p_positive and differs may hold by construction, whatever the data."
            )
    return messages
