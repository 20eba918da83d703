"""Laying out a model's blocks, each with the priors in force."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import accumulate

from bayesweight.errors import BayesweightError, require_choice
from bayesweight.laws.families import Flat, LinkNormal
from bayesweight.laws.stated import Stated, in_range
from bayesweight.modeling.blocks import Block, Hyperprior
from bayesweight.modeling.conditions import Conditions
from bayesweight.modeling.drift import DRIFT
from bayesweight.modeling.spec import Spec
from bayesweight.parameters import Parameter
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.weighting.base import WeightingModel

_WIDEST_WITHIN_BOUNDS = 2.5  # Subjects spread any wider would pile up at the bounds.


def declared_law(item: Parameter) -> LinkNormal:
    return LinkNormal(item.link, item.floor, item.median, item.scale)


def base_blocks(weighting: WeightingModel, likelihood: Likelihood) -> list[Block]:
    shared = weighting.shared_between_domains()
    of_weighting = [
        Block(
            replace(item, name=f"{item.name}_{domain}") if domain else item,
            item.name,
            domain,
            False,
            declared_law(item),
        )
        for item in (weighting.parameters() if likelihood.domains else ())
        for domain in (("",) if item.name in shared else likelihood.domains)
    ]
    return of_weighting + [
        Block(item, _stem(item.name), "", True, declared_law(item)) for item in likelihood.parameters()
    ]


def _stem(name: str) -> str:
    return name.removesuffix("_gain").removesuffix("_loss")


def keys_of(blocks: Iterable[Block]) -> list[str]:
    return list(dict.fromkeys(name for block in blocks for name in (block.declared_name, block.label)))


def statement_for(block: Block, statements: Mapping[str, Stated]) -> Stated | None:
    """A name with its domain wins over one without."""
    return statements.get(block.label, statements.get(block.declared_name))


def with_statement(block: Block, statements: Mapping[str, Stated]) -> Block:
    if (law := statement_for(block, statements)) is None:
        return block
    if block.parameter.terms:
        raise BayesweightError(
            f"{block.label} is a curve, and takes no number or distribution. Set its Gaussian process, as in "
            f"{block.declared_name}={{'amplitude': 1.0}}, or choose another part."
        )
    return replace(block, law=in_range(block.label, law, block.link), widening=1.0)


def _hyperpriors(block: Block) -> tuple[Hyperprior, ...]:
    if block.elder:
        return ()
    is_base, found = block.column is None, []
    if not block.between and not block.fixed:
        # A stated prior is the group's. How much people differ is, a priori, what it was.
        ratio = block.parameter.scale / float(block.law.width(block.link)) if is_base else 1.0
        ratio = min(ratio, _WIDEST_WITHIN_BOUNDS) if isinstance(block.law, Flat) else ratio
        found.append(Hyperprior("spread", ratio * (0.4 if is_base else 0.2), 0.7))
    if block.parameter.process and is_base:
        found += [Hyperprior("amplitude", 1.0, 0.5), Hyperprior("length", 1.0, 0.5)]
    elif block.parameter.process:
        found.append(Hyperprior("amplitude", 0.4, 0.8))
    return tuple(found)


def _slowest_terms(block: Block, terms: int) -> Block:
    item = block.parameter
    if not item.process or terms >= block.size:
        return block
    return replace(block, parameter=replace(item, terms=terms, process=replace(item.process, terms=terms)))


def _effects(bases: Spec, conditions: Conditions) -> Iterable[Block]:
    for column, (key, name, between) in enumerate(zip(conditions.keys, conditions.names, conditions.between)):
        free = [block for block in bases.addressed(key, "parameter in formulas") if not block.fixed]
        if not free:
            raise BayesweightError(
                "Everything that could drift is fixed."
                if key == DRIFT
                else f"{key} is fixed, so it cannot have a formula too."
            )
        first = conditions.first_sibling(column)
        for block in free:
            elder = "" if first == column else f"{block.label}:{conditions.names[first]}"
            if key == DRIFT and conditions.drift:
                block = _slowest_terms(block, conditions.drift.terms)
            yield replace(block, column=column, column_name=name, between=between, elder=elder)


def in_order(blocks: list[Block]) -> tuple[Block, ...]:
    starts = accumulate((block.size for block in blocks), initial=0)
    return tuple(replace(block, start=start) for block, start in zip(blocks, starts))


def build_spec(
    weighting: WeightingModel,
    likelihood: Likelihood,
    conditions: Conditions,
    statements: Mapping[str, Stated],
    widening: float,
) -> Spec:
    """Statements about parameters that this likelihood lacks are passed over; see `require_known`."""
    bases = [
        with_statement(replace(block, widening=widening), statements) for block in base_blocks(weighting, likelihood)
    ]
    blocks = [*bases, *_effects(Spec(weighting, likelihood, tuple(bases)), conditions)]
    labels = [block.label for block in blocks]
    if repeated := {label for label in labels if labels.count(label) > 1}:
        raise BayesweightError(
            f"The model declares {', '.join(sorted(repeated))} twice. A part of your own needs names that the task "
            "does not use, and a parameter takes one formula."
        )
    return Spec(weighting, likelihood, in_order([replace(block, hyperpriors=_hyperpriors(block)) for block in blocks]))


def require_known(statements: Iterable[str], spec: Spec) -> None:
    for key in statements:
        require_choice("parameter, for this model and these trials:", key, keys_of(spec.bases))
