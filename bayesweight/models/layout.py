"""Laying out a model's blocks, each with the priors in force."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import accumulate

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.models.blocks import Block, Hyperprior
from bayesweight.models.conditions import Conditions
from bayesweight.models.covariates import DRIFT
from bayesweight.models.hierarchy import ROUGHNESS, hyper_places, learns_roughness
from bayesweight.models.random_effects import CROSSED
from bayesweight.models.spec import Spec
from bayesweight.models.visits import OCCASION, VISIT_TERMS, visit_blocks
from bayesweight.parts.distributions import STANDARD_NORMAL, Constant, Flat, Link, LinkNormal, Tied
from bayesweight.parts.parameters import Parameter, slowest_terms
from bayesweight.parts.stated import Stated, in_range
from bayesweight.parts.weighting import WeightingModel
from bayesweight.tasks.likelihood import Likelihood, RecurringProblems
from bayesweight.tasks.prospects.likelihood import ProspectLikelihood

_WIDEST_WITHIN_BOUNDS = 2.5  # Subjects spread any wider would pile up at the bounds.


def declared_prior(item: Parameter) -> LinkNormal:
    return LinkNormal(item.link, item.floor, item.median, item.scale)


def base_blocks(weighting: WeightingModel, likelihood: Likelihood) -> list[Block]:
    """The weighting model's, once for each domain unless the domains share them, and then the
    task's.
    """
    shared = weighting.shared_between_domains()
    stakes = likelihood.stakes() if isinstance(likelihood, ProspectLikelihood) else {}
    blocks = []
    if likelihood.domains:
        for parameter in weighting.parameters():
            for domain in ("",) if parameter.name in shared else likelihood.domains:
                in_domain = (
                    replace(parameter, name=f"{parameter.name}_{domain}") if domain else parameter
                )
                blocks.append(
                    Block(in_domain, parameter.name, domain, False, declared_prior(parameter))
                )

    for parameter in likelihood.parameters():
        stake = stakes.get(parameter.name, 0.0)
        blocks.append(
            Block(
                parameter, _stem(parameter.name), "", True, declared_prior(parameter), stake=stake
            )
        )
    return blocks


def _stem(name: str) -> str:
    return name.removesuffix("_gain").removesuffix("_loss")


def keys_of(blocks: Iterable[Block]) -> list[str]:
    named = (block for block in blocks if not block.of_visit)
    keys: list[str] = []
    for block in named:
        keys.extend((*block.names[::-1], block.prior_label))
    return list(dict.fromkeys(keys))


def group_keys(spec: Spec) -> list[str]:
    """The names of what only partial pooling learns."""
    keys = []
    for block, role, _, _ in hyper_places(spec):
        for name in reversed(block.names):
            keys.append(f"{name}_{role}")
    return list(dict.fromkeys(keys)) + [effect.sd_name for effect in spec.crossed]


def statement_for(block: Block, statements: Mapping[str, Stated], role: str = "") -> Stated | None:
    """What was stated of a block, or of one of its hyperparameters.

    A name with its domain wins over one without.
    """
    keys = [f"{name}_{role}" for name in block.names] if role else [block.prior_label, *block.names]
    return next((statements[key] for key in keys if key in statements), None)


def stated_columns(spec: Spec, statements: Mapping[str, Stated]) -> set[int]:
    """The design columns of whose effects anything was stated."""
    columns = set()
    for block in spec.blocks:
        if (
            block.column is not None
            and block.is_effect
            and any(statement_for(block, statements, role) for role in ("", "spread", "amplitude"))
        ):
            columns.add(block.column)
    return columns


def natural_unit(block: Block, conditions: Conditions) -> float:
    """What turns a block's value into the one that users see: for an effect, the change per unit of
    its column.
    """
    divisor = conditions.divisors[block.column] if block.is_effect else 1.0
    return 1.0 if block.column is None else float(block.parameter.scale / divisor)


def hyper_unit(block: Block, role: str, conditions: Conditions) -> float:
    """The sd, amplitude or length of which a hyperparameter is a multiple."""
    if role == "roughness":
        return 1.0
    process = block.parameter.process
    if process:
        return float(
            process.length
            if role == "length"
            else process.amplitude * natural_unit(block, conditions)
        )
    return float(block.prior.width(block.link)) * natural_unit(block, conditions)


def with_statement(block: Block, statements: Mapping[str, Stated], unit: float = 1.0) -> Block:
    prior = statement_for(block, statements)
    if prior is None:
        return block
    if block.parameter.terms:
        raise BayesweightError(
            f"{block.label} is a curve, and takes no number, distribution or tie. Set its "
            f"Gaussian process, as in {block.declared_name}={{'amplitude': 1.0}}, or choose "
            "another part."
        )
    if isinstance(prior, Tied) and block.column is None:
        return replace(block, prior=prior, stake=0.0)
    return replace(
        block, prior=in_range(block.prior_label, prior, block.link).scaled(1 / unit), widening=1.0
    )


def _with_tie(block: Block, bases: list[Block]) -> Block:
    """With the full name of what it is tied to.

    One without a domain means that in the block's own.
    """
    tie = block.prior
    if not isinstance(tie, Tied):
        return block
    others = {base.label: base for base in bases if base is not block and not base.parameter.terms}
    in_domain = f"{tie.to}_{block.domain}"
    name = in_domain if in_domain in others else tie.to
    require_choice(f"parameter, to which {block.label} is tied:", name, others)
    other = others[name]
    if isinstance(other.prior, Tied):
        raise BayesweightError(
            f"{block.label} is tied to {name}, which is tied in turn. Name the free parameter."
        )
    if other.stake or other.link.low < block.link.low or other.link.high > block.link.high:
        kind = (
            "depends on the unit of money"
            if other.stake
            else f"may be {other.link}, and not only {block.link}"
        )
        raise BayesweightError(f"{block.label} cannot be tied to {name}, which {kind}.")
    return replace(block, prior=replace(tie, to=name))


def _hyperpriors(block: Block, spread: tuple[float, float]) -> tuple[Hyperprior, ...]:
    if block.elder:
        return ()
    if block.is_trait:  # In its own sd, which the sample has shown.
        return (Hyperprior("spread", LinkNormal("log", 0.0, 1.0, 0.3)),)
    # As between people, so that a priori the reliability is as likely above one half as below.
    if block.of_visit:
        return (Hyperprior("spread", LinkNormal("log", 0.0, *spread)),)

    is_base = block.column is None
    scales = []
    if not block.between and not block.fixed:
        # A stated prior is the group's. How much people differ is, a priori, what it was.
        ratio = (block.parameter.scale if is_base else 1.0) / float(block.prior.width(block.link))
        ratio = min(ratio, _WIDEST_WITHIN_BOUNDS) if isinstance(block.prior, Flat) else ratio
        scales.append(("spread", ratio * spread[0] / (1 if is_base else 2), spread[1]))
    if block.parameter.process and is_base:
        scales += [("amplitude", 1.0, 0.5), ("length", 1.0, 0.5)]
    elif block.parameter.process:
        scales.append(("amplitude", 0.4, 0.8))

    lognormal = tuple(
        Hyperprior(role, LinkNormal("log", 0.0, median, scale)) for role, median, scale in scales
    )
    return lognormal + (
        (Hyperprior("roughness", ROUGHNESS),) if is_base and learns_roughness(block) else ()
    )


def _scale_prior(name: str, prior: Stated, may_be_zero: bool = False) -> Stated:
    if prior == Constant(0.0) and not may_be_zero:
        remedy = " Use problem_effects=False." if name == "problem_sd" else ""
        raise BayesweightError(f"{name} must be above 0, so it cannot be fixed there.{remedy}")
    return in_range(name, prior, Link("log"))


def _with_hyperpriors(
    block: Block, statements: Mapping[str, Stated], conditions: Conditions, likelihood: Likelihood
) -> Block:
    hyperpriors = []
    for role, prior in _hyperpriors(block, likelihood.spread_prior(block.parameter)):
        stated = statement_for(block, statements, role)
        if stated:
            natural = _scale_prior(f"{block.family}_{role}", stated, may_be_zero=role == "spread")
            prior = natural.scaled(1 / hyper_unit(block, role, conditions))
        hyperpriors.append(Hyperprior(role, prior))
    return replace(block, hyperpriors=tuple(hyperpriors))


def _slowest(blocks: Iterable[Block], terms: int) -> list[Block]:
    return [replace(block, parameter=slowest_terms(block.parameter, terms)) for block in blocks]


def _affected(bases: Spec, conditions: Conditions, key: str) -> list[Block]:
    """The base blocks on which the design columns with this key act."""
    if key == OCCASION and conditions.occasions:
        modelled = []
        for modelled_key in conditions.occasions.modelled:
            modelled.extend(bases.addressed(modelled_key, "parameter"))
        return _slowest((block for block in bases.free if block not in modelled), VISIT_TERMS)
    free = [block for block in bases.addressed(key, "parameter in formulas") if not block.fixed]
    if not free:
        raise BayesweightError(
            "Everything that could drift is fixed."
            if key == DRIFT
            else f"{key} is fixed or tied, so it cannot have a formula too."
        )
    if not (key == DRIFT and conditions.drift):
        return free
    return _slowest(free, conditions.drift.terms)


def _effects(bases: Spec, conditions: Conditions) -> Iterable[Block]:
    for column, (key, name, between) in enumerate(
        zip(conditions.keys, conditions.names, conditions.between)
    ):
        first = conditions.first_sibling(column)
        for block in _affected(bases, conditions, key):
            elder = "" if first == column else f"{block.label}:{conditions.names[first]}"
            yield replace(
                block,
                prior=STANDARD_NORMAL,
                column=column,
                column_name=name,
                between=between,
                elder=elder,
            )


def in_order(blocks: list[Block]) -> tuple[Block, ...]:
    starts = accumulate((block.size for block in blocks), initial=0)
    return tuple(replace(block, start=start) for block, start in zip(blocks, starts))


def build_spec(
    weighting: WeightingModel,
    likelihood: Likelihood,
    conditions: Conditions,
    statements: Mapping[str, Stated],
    widening: float,
    traits: Iterable[Parameter] = (),
) -> Spec:
    """Statements about parameters that this likelihood lacks are passed over; see `require_known`."""
    bases = [
        with_statement(replace(block, widening=widening), statements)
        for block in base_blocks(weighting, likelihood)
    ]
    bases = [_with_tie(block, bases) for block in bases]
    effects = _effects(Spec(weighting, likelihood, tuple(bases)), conditions)
    blocks = [
        *bases,
        *(with_statement(block, statements, natural_unit(block, conditions)) for block in effects),
    ]
    blocks += [
        Block(item, item.name, "", True, declared_prior(item), is_trait=True) for item in traits
    ]
    if conditions.visits:
        blocks += visit_blocks(bases, len(conditions.names), conditions.visits)

    labels = [block.label for block in blocks]
    repeated = {label for label in labels if labels.count(label) > 1}
    if repeated:
        raise BayesweightError(
            f"The model declares {', '.join(sorted(repeated))} twice. A part of your own needs "
            "names that the task does not use, and a parameter takes one formula."
        )

    laid_out = in_order(
        [_with_hyperpriors(block, statements, conditions, likelihood) for block in blocks]
    )
    crossed = []
    if isinstance(likelihood, RecurringProblems):
        for effect in CROSSED.values():
            if effect.sd_name in statements:
                effect = effect.with_sd_prior(
                    _scale_prior(effect.sd_name, statements[effect.sd_name])
                )
            crossed.append(effect)
    return Spec(weighting, likelihood, laid_out, crossed=tuple(crossed))


def known_keys(spec: Spec) -> list[str]:
    """Every name that takes a prior or a fixed value."""
    return keys_of(spec.blocks) + group_keys(spec)


def require_known(statements: Iterable[str], spec: Spec) -> None:
    for key in statements:
        require_choice("parameter, for this model and these trials:", key, known_keys(spec))
