"""What a fit's coefficients mean, as JSON, and back. Nothing is taken from today's defaults."""

from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from bayesweight.distributions.families import recorded_prior
from bayesweight.errors import BayesweightError
from bayesweight.modeling.binding import trait_names
from bayesweight.modeling.blocks import Block, Hyperprior
from bayesweight.modeling.catalogue import tupled
from bayesweight.modeling.conditions import treatment_coding
from bayesweight.modeling.drift import Drift
from bayesweight.modeling.layout import build_spec, in_order
from bayesweight.modeling.models import Model, weighting_of
from bayesweight.modeling.occasions import Occasions
from bayesweight.modeling.spec import Variate
from bayesweight.modeling.study import Study
from bayesweight.modeling.visits import Visits
from bayesweight.parameters import Parameter
from bayesweight.tasks.choice import switch_points  # noqa: F401  A stored fit may name its likelihood.
from bayesweight.tasks.likelihood import Likelihood
from bayesweight.trials.table import Trials, table_of

_OF_PARAMETER = ("median", "scale", "link", "floor")


def _block_record(block: Block) -> dict[str, Any]:
    return {
        "label": block.label,
        "size": block.size,
        "declared": {name: getattr(block.parameter, name) for name in _OF_PARAMETER},
        "law": block.prior.record(),
        "widening": block.widening,
        "hyperpriors": [(role, prior.record()) for role, prior in block.hyperpriors],
    }


def _stored_name(kind: type[Likelihood]) -> str:
    return str(vars(kind).get("stored_as", kind.__name__))


def study_record(study: Study) -> dict[str, Any]:
    weighting = study.spec.weighting
    likelihood = study.spec.likelihood
    conditions = study.conditions
    settled = [item.name for item in fields(weighting) if item.init and item.compare]
    return {
        "weighting": {name: getattr(weighting, name) for name in settled},
        "likelihood": {"kind": _stored_name(type(likelihood)), **asdict(likelihood)},
        "conditions": {
            "between": conditions.between,
            "origins": conditions.origins,
            "centres": np.asarray(conditions.centres).tolist(),
            "divisors": np.asarray(conditions.divisors).tolist(),
            "mixing": conditions.loadings.tolist(),
            "knots": conditions.knots,
            "drift": conditions.drift and asdict(conditions.drift),
            "occasions": bool(conditions.occasions),
        },
        "blocks": [_block_record(block) for block in study.spec.blocks],
        "variates": study.spec.variates,
        "crossed": {effect.name: effect.sd_prior.record() for effect in study.spec.crossed},
    }


def _kinds(base: type[Likelihood]) -> Iterator[type[Likelihood]]:
    for kind in base.__subclasses__():
        yield from (kind, *_kinds(kind))


def _stored_likelihood(record: dict[str, Any]) -> Likelihood:
    kind = {_stored_name(kind): kind for kind in _kinds(Likelihood)}[record["kind"]]
    return kind(**{name: tupled(value) for name, value in record.items() if name != "kind"})


def _stored_block(block: Block, record: dict[str, Any]) -> Block:
    return replace(
        block,
        parameter=replace(
            block.parameter, **{name: record["declared"][name] for name in _OF_PARAMETER}
        ),
        prior=recorded_prior(record["law"]),
        widening=record["widening"],
        hyperpriors=tuple(
            Hyperprior(role, recorded_prior(prior)) for role, prior in record["hyperpriors"]
        ),
    )


def stored_study(model: Model, trials: Trials, record: dict[str, Any]) -> Study:
    mismatch = BayesweightError("Its model's parameters are not those that the parts now declare.")
    weighting = weighting_of(model)
    coding = record["conditions"]
    frame = table_of(trials).frame
    plain = replace(treatment_coding(model.structure.formulas, frame), origins=coding["origins"])
    visits = Visits.of(model.structure.visits, frame) if model.structure.visits else None
    if coding["drift"]:
        plain = plain.with_drift(Drift(**coding["drift"]))
    if visits and coding["occasions"]:
        plain = plain.with_occasions(Occasions.of(visits, frame), frame)
    conditions = replace(
        plain,
        knots=coding["knots"],
        visits=visits,
        between=tuple(coding["between"]),
        centres=np.array(coding["centres"]),
        divisors=np.array(coding["divisors"]),
        loadings=np.reshape(coding["mixing"], (len(coding["between"]),) * 2),
    )
    if not set(record["weighting"]) <= {item.name for item in fields(weighting)}:
        raise mismatch
    weighting = replace(weighting, **record["weighting"])
    likelihood = _stored_likelihood(record["likelihood"])
    traits = map(
        Parameter, trait_names(model.structure.correlated, table_of(trials), weighting, likelihood)
    )
    spec = build_spec(weighting, likelihood, conditions, dict(model.parameters), 1.0, traits)
    if [(block.label, block.size) for block in spec.blocks] != [
        (b["label"], b["size"]) for b in record["blocks"]
    ]:
        raise mismatch
    blocks = in_order(
        [_stored_block(block, stored) for block, stored in zip(spec.blocks, record["blocks"])]
    )
    known = {effect.name: effect for effect in spec.crossed}
    if not set(record["crossed"]) <= set(known):
        raise mismatch
    crossed = tuple(
        known[name].with_sd_prior(recorded_prior(prior))
        for name, prior in record["crossed"].items()
    )
    variates = tuple(Variate(*tupled(variate)) for variate in record.get("variates", ()))
    return Study(
        model, trials, replace(spec, blocks=blocks, crossed=crossed, variates=variates), conditions
    )
