"""Several studies of the same people under one vector of coefficients, some of which they share."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array
from bayesweight.errors import BayesweightError, first_few
from bayesweight.models.binding import with_variates
from bayesweight.models.blocks import Block
from bayesweight.models.density import log_likelihood, observation_log_probabilities
from bayesweight.models.hierarchy import rough_curves
from bayesweight.models.layout import in_order, statement_for
from bayesweight.models.packed import JointTrials, PackedTrials
from bayesweight.models.spec import Spec, Variate
from bayesweight.models.study import Study
from bayesweight.parts.distributions import PriorDistribution
from bayesweight.tasks.prospects.utility import ALPHA


@dataclass(frozen=True)
class JointSpec(Spec):
    """Its own weighting model and likelihood are a member's, and only say how to search."""

    members: tuple[Spec, ...]
    sources: tuple[tuple[int, ...], ...]  # For each member's block, which of the joint ones it is.

    @property
    def fills_cache(self) -> bool:
        return any(member.fills_cache for member in self.members)

    @property
    def binary(self) -> bool:
        return all(member.binary for member in self.members)

    def places(self, member: int) -> np.ndarray:
        """Where a member's coefficients are among the joint ones."""
        return np.concatenate(
            [np.arange(self.size)[self.blocks[index].span] for index in self.sources[member]]
        )

    def roughness_places(self, member: int, pooled: bool) -> list[int]:
        starts = [curve.start for curve in rough_curves(self, pooled).values()]
        places = self.places(member)
        return [
            starts.index(places[curve.start])
            for curve in rough_curves(self.members[member], pooled).values()
        ]

    def hyper_places(self, member: int) -> np.ndarray:
        pairs = zip(self.members[member].blocks, self.sources[member])
        labels = {block.family: self.blocks[index].family for block, index in pairs}
        learned = list(self.hyperparameters)
        return np.array(
            [
                learned.index((labels.get(label, label), role))
                for label, role in self.members[member].hyperparameters
            ],
            int,
        )


def _by_member(
    function: Callable[..., Array], spec: JointSpec, coefficients: Array, data: JointTrials
) -> Any:
    return tuple(
        part and function(member, coefficients[spec.places(index)], part)
        for index, (member, part) in enumerate(zip(spec.members, data.members))
    )


@log_likelihood.register
def _joint_log_likelihood(spec: JointSpec, coefficients: Array, data: JointTrials) -> Array:
    return sum(
        (
            of_member
            for of_member in _by_member(log_likelihood, spec, coefficients, data)
            if of_member is not None
        ),
        jnp.zeros(()),
    )


@observation_log_probabilities.register
def _joint_log_probabilities(spec: JointSpec, coefficients: Array, data: JointTrials) -> Any:
    return _by_member(observation_log_probabilities, spec, coefficients, data)


def level_spans(studies: Sequence[Study]) -> list[dict[str, slice]]:
    """Where each study's levels of a crossed effect are among all.

    They follow those of the studies before it.
    """
    ends: Counter[str] = Counter()
    spans = []
    for study in studies:
        counts = {effect.name: len(places) for effect, places in study.crossed.items()}
        spans.append(
            {name: slice(ends[name], ends[name] + count) for name, count in counts.items()}
        )
        ends.update(counts)
    return spans


def joint_trials(spec: JointSpec, studies: Sequence[Study], parts: Sequence[Any]) -> JointTrials:
    """From one person's packed trials of each study, or None."""
    members: list[PackedTrials | None] = [
        part._replace(
            levels={name: places + spans[name].start for name, places in part.levels.items()}
        )
        if part and part.levels
        else part
        for part, spans in zip(parts, level_spans(studies))
    ]
    designs = [
        packed.design.mean(axis=0) if packed else np.zeros(study.conditions.width)
        for study, packed in zip(studies, parts)
    ]
    traits = np.full(spec.size, np.nan)
    for index, member in enumerate(members):
        if member and member.traits is not None:
            traits[spec.places(index)] = np.where(
                np.isnan(member.traits), traits[spec.places(index)], member.traits
            )

    return JointTrials(
        np.concatenate(designs)[None], tuple(members), traits if spec.variates else None
    )


def _meaning(block: Block) -> tuple[str, bool]:
    """Where one study has domains and another has none, it is the gains that correspond."""
    return block.declared_name, block.label.endswith("_loss")


def _addressed(spec: Spec, key: str) -> list[Block]:
    try:
        return spec.addressed(key, "")
    except BayesweightError:
        return []


def _shared_blocks(
    studies: Mapping[str, Study], shared: Sequence[str]
) -> dict[tuple[str, bool], dict[str, Block]]:
    shared_blocks: dict[tuple[str, bool], dict[str, Block]] = {}
    for key in shared:
        having: dict[tuple[str, bool], dict[str, Block]] = {}
        for name, study in studies.items():
            for block in _addressed(study.spec, key):
                having.setdefault(_meaning(block), {})[name] = block
        common = {meaning: blocks for meaning, blocks in having.items() if len(blocks) > 1}
        if not common:
            keys = []
            for study in studies.values():
                keys.append(
                    {*study.spec.weighting.parts(), *(b.declared_name for b in study.spec.bases)}
                )
            valid = []
            for candidate in sorted(set.union(*keys)):
                holders = [study for study in studies.values() if _addressed(study.spec, candidate)]
                if len(holders) > 1:
                    valid.append(candidate)
            raise BayesweightError(
                f"Cannot share {key!r}, as no two studies have it. Valid: {first_few(valid, 30)}."
            )
        shared_blocks |= common

    for name, study in studies.items():  # A trait is the person's, whichever study has its column.
        for block in study.spec.blocks:
            if block.is_trait:
                shared_blocks.setdefault(_meaning(block), {})[name] = block

    for (name, _), blocks in shared_blocks.items():
        for role in ("", "spread", "amplitude", "length", "roughness"):
            said = {
                owner: statement_for(block, dict(studies[owner].model.parameters), role)
                for owner, block in blocks.items()
            }
            _require_one(f"{name}_{role}" if role else name, said)
        if (
            len(
                {
                    (
                        version.size,
                        version.parameter.process,
                        version.parameter.link,
                        bool(version.stake),
                    )
                    for version in blocks.values()
                }
            )
            > 1
        ):
            raise BayesweightError(
                f"Cannot share {name}: the models of {first_few(blocks)} do not define it alike."
            )
    return shared_blocks


def _require_one(name: str, said: Mapping[str, PriorDistribution | None]) -> None:
    if len(set(said.values())) > 1:
        conflict = "; ".join(
            f"{prior or 'the default prior'} in {study!r}" for study, prior in said.items()
        )
        raise BayesweightError(
            f"The studies share {name}, but their models conflict: it is {conflict}. State it "
            "alike."
        )


def _at_one_stake(studies: Mapping[str, Study], shared: Sequence[str]) -> dict[str, Study]:
    """A parameter that is shared at a stake of 1 needs its prior at one stake in every study.

    That can be a typical one if the exponents are shared too. Otherwise the studies agree at 1
    alone.
    """
    restated = dict(studies)
    common = _shared_blocks(studies, shared)
    for blocks in common.values():
        block = next(iter(blocks.values()))
        if not block.stake or block.label not in shared:
            continue
        exponents = []
        for name in blocks:
            exponents.extend(_addressed(studies[name].spec, ALPHA.name))
        alike = all(
            set(blocks) <= set(common.get(_meaning(exponent), ())) for exponent in exponents
        )
        stake = geometric_mean(version.stake for version in blocks.values()) if alike else 1.0
        for name in blocks:
            spec: Any = restated[name].spec
            stakes = tuple((spec.likelihood.stakes() | {block.label: stake}).items())
            moved = tuple(
                replace(member_block, stake=stake)
                if member_block.parameter.name == block.label
                else member_block
                for member_block in spec.blocks
            )
            spec = replace(
                spec, likelihood=replace(spec.likelihood, prior_stakes=stakes), blocks=moved
            )
            restated[name] = replace(restated[name], spec=spec)
    return restated


def join(studies: Mapping[str, Study], shared: Sequence[str]) -> tuple[JointSpec, list[Study]]:
    """The joint layout, and the studies with one prior for each shared parameter: that with the
    highest floor.
    """
    studies = _at_one_stake(studies, shared)
    common = _shared_blocks(studies, shared)
    blocks: list[Block] = []
    known: dict[tuple[str, bool], int] = {}
    members = []
    sources = []
    columns = 0
    for name, study in studies.items():
        member_blocks = []
        source = []
        for block in study.spec.blocks:
            sharing = common.get(_meaning(block), {}) if block.column is None else {}
            if name in sharing:
                model = max(sharing.values(), key=lambda other: other.parameter.floor)
                parameter = replace(model.parameter, name=block.parameter.name)
                block = replace(
                    block, parameter=parameter, prior=model.prior, hyperpriors=model.hyperpriors
                )
            member_blocks.append(block)
            source.append(
                known.setdefault(_meaning(block), len(blocks)) if name in sharing else len(blocks)
            )
            if source[-1] == len(blocks):
                base = next(
                    index
                    for other, index in zip(member_blocks, source)
                    if other.parameter.name == block.parameter.name
                )
                stem = (
                    blocks[base].parameter.name
                    if base < len(blocks)
                    else f"{name}/{block.parameter.name}"
                )
                blocks.append(
                    _renamed(block, block.label if block.is_trait else stem, name, columns)
                )
        members.append(replace(study, spec=replace(study.spec, blocks=tuple(member_blocks))))
        sources.append(tuple(source))
        columns += study.conditions.width

    variates, members = _joint_variates(dict(zip(studies, members)), blocks, sources)
    hardest = max((member.spec for member in members), key=lambda spec: spec.weighting.starts)
    specs = tuple(member.spec for member in members)
    by_name = {}
    for member_spec in specs:
        for effect in member_spec.crossed:
            by_name[effect.name] = effect

    crossed = tuple(by_name.values())
    for effect in crossed:
        having = {name: member for name, member in studies.items() if member.spec.crossed}
        _require_one(
            effect.sd_name,
            {
                name: dict(member.model.parameters).get(effect.sd_name)
                for name, member in having.items()
            },
        )

    level_counts = []
    for effect in crossed:
        level_counts.append(sum(len(member.crossed.get(effect, ())) for member in members))
    counts = tuple(level_counts)
    layout = (hardest.weighting, hardest.likelihood, in_order(blocks), specs, tuple(sources))
    return JointSpec(*layout, crossed=crossed, level_counts=counts, variates=variates), members


def _joint_variates(
    members: Mapping[str, Study], blocks: list[Block], sources: list[tuple[int, ...]]
) -> tuple[tuple[Variate, ...], list[Study]]:
    """What any study correlates, as "study/gamma" unless it is shared; and the members, which each
    know them all.
    """
    joint: dict[str, Variate] = {}
    order: list[str] = []
    for study in members.values():
        if study.model.structure.correlated is not True:
            order.extend(study.model.structure.correlated or ())

    matched: set[str] = set()
    for key in dict.fromkeys([*order, ""]):
        for (name, study), source in zip(members.items(), sources):
            wanted = (
                [key.removeprefix(f"{name}/")] if key else study.model.structure.correlated is True
            )
            for variate in with_variates(study.spec, wanted, strict=False).variates:
                index = source[[block.label for block in study.spec.blocks].index(variate.block)]
                alone = (
                    sum(index in member_source for member_source in sources) == 1
                    and not blocks[index].is_trait
                )
                label = blocks[index].label
                joint.setdefault(
                    label,
                    Variate((f"{name}/" if alone else "") + variate.name, label, variate.weights),
                )
                matched.add(key)

    absent = [key for key in order if key not in matched]
    if absent:
        raise BayesweightError(
            f"No study has {absent[0]!r} as a column, or as something that differs between people."
        )
    if len(joint) == 1:
        raise BayesweightError("correlated= needs at least two things that differ between people.")

    seen = []
    for study, source in zip(members.values(), sources):
        labels = {
            blocks[index].label: member_block.label
            for member_block, index in zip(study.spec.blocks, source)
        }
        variates = tuple(
            joined._replace(block=labels.get(joined.block, "")) for joined in joint.values()
        )
        seen.append(replace(study, spec=replace(study.spec, variates=variates)))
    return tuple(joint.values()), seen


def _renamed(block: Block, stem: str, study: str, columns_before: int) -> Block:
    named = replace(block, parameter=replace(block.parameter, name=stem))
    if block.column is None:
        return named
    elder = block.elder and f"{stem}:{study}/{block.elder.partition(':')[2]}"
    return replace(
        named,
        column=block.column + columns_before,
        column_name=f"{study}/{block.column_name}",
        elder=elder,
    )
