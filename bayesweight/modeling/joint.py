"""Several studies of the same people under one vector of coefficients, some of which they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import geometric_mean
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesweight.arrays import Array, Params
from bayesweight.distributions.families import PriorDistribution
from bayesweight.errors import BayesweightError, first_few
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.hierarchy import hyperparameters
from bayesweight.modeling.item_effects import PLACES, PROBLEM_SD_NAME
from bayesweight.modeling.layout import in_order, statement_for
from bayesweight.modeling.spec import Spec
from bayesweight.modeling.study import Study
from bayesweight.tasks.prospects.utility import ALPHA


@dataclass(frozen=True)
class JointSpec(Spec):
    """Its own weighting model and likelihood are a member's, and only say how to search."""

    members: tuple[Spec, ...]
    sources: tuple[tuple[int, ...], ...]  # For each member's block, which of the joint ones it is.

    @cached_property
    def coarser(self) -> "JointSpec | None":
        members = tuple(member.coarser or member for member in self.members)
        return None if members == self.members else replace(self, members=members)

    def places(self, member: int) -> np.ndarray:
        """Where a member's coefficients are among the joint ones."""
        return np.concatenate([np.arange(self.size)[self.blocks[index].span] for index in self.sources[member]])

    def hyper_places(self, member: int) -> np.ndarray:
        labels = {
            own.label: self.blocks[index].label for own, index in zip(self.members[member].blocks, self.sources[member])
        }
        learned = list(hyperparameters(self))
        return np.array(
            [learned.index((labels[label], role)) for label, role in hyperparameters(self.members[member])], int
        )


def part_of(data: Params, member: int) -> dict[str, Array]:
    """Empty for someone who is not in that study."""
    return {name.removeprefix(f"{member}/"): array for name, array in data.items() if name.startswith(f"{member}/")}


@log_likelihood.register
def _joint_log_likelihood(spec: JointSpec, coefficients: Array, data: Params) -> Array:
    parts = {index: part for index in range(len(spec.members)) if (part := part_of(data, index))}
    return sum(
        (
            log_likelihood(
                spec.members[index], jnp.r_[coefficients[spec.places(index)], coefficients[spec.size :]], part
            )
            for index, part in parts.items()
        ),
        jnp.zeros(()),
    )


def joined_data(studies: Sequence[Study], parts: Sequence[Params | None], pooled: bool) -> dict[str, np.ndarray]:
    """One person's packed trials of each study. Each study's problems follow those of the studies before it."""
    data: dict[str, np.ndarray] = {}
    designs, places, slots, problems = [], [], 0, 0
    for index, (study, part) in enumerate(zip(studies, parts)):
        designs.append(part["design"].mean(axis=0) if part else np.zeros(len(study.conditions.names)))
        own = dict(part or {})
        if PLACES in own:
            places.append(own.pop(PLACES) + problems)
            own["slot"], slots = own["slot"] + slots, slots + len(places[-1])
        else:
            own.pop("slot", None)
        data |= {f"{index}/{name}": array for name, array in own.items()}
        problems += len(study.shared_problems) * pooled
    # Someone who met no problem gets a slot that nothing reads.
    of_problems = {PLACES: np.concatenate(places or [np.zeros(1, int)])} if problems else {}
    return data | of_problems | {"design": np.concatenate(designs)[None]}


def _meaning(block: Block) -> tuple[str, bool]:
    """Where one study has domains and another has none, it is the gains that correspond."""
    return block.declared_name, block.label.endswith("_loss")


def _addressed(spec: Spec, key: str) -> list[Block]:
    try:
        return spec.addressed(key, "")
    except BayesweightError:
        return []


def _shared_blocks(studies: Mapping[str, Study], shared: Sequence[str]) -> dict[tuple[str, bool], dict[str, Block]]:
    found: dict[tuple[str, bool], dict[str, Block]] = {}
    for key in shared:
        having: dict[tuple[str, bool], dict[str, Block]] = {}
        for name, study in studies.items():
            for block in _addressed(study.spec, key):
                having.setdefault(_meaning(block), {})[name] = block
        if not (common := {meaning: blocks for meaning, blocks in having.items() if len(blocks) > 1}):
            keys = [
                {*own.spec.weighting.parts(), *(b.declared_name for b in own.spec.bases)} for own in studies.values()
            ]
            valid = sorted(
                key for key in set.union(*keys) if sum(bool(_addressed(own.spec, key)) for own in studies.values()) > 1
            )
            raise BayesweightError(f"Cannot share {key!r}, as no two studies have it. Valid: {first_few(valid, 30)}.")
        found |= common
    for (name, _), blocks in found.items():
        for role in ("", "spread", "amplitude", "length"):
            said = {
                own: statement_for(block, dict(studies[own].model.parameters), role) for own, block in blocks.items()
            }
            _require_one(f"{name}_{role}" if role else name, said)
        if len({(own.size, own.parameter.process, own.parameter.link, bool(own.stake)) for own in blocks.values()}) > 1:
            raise BayesweightError(f"Cannot share {name}: the models of {first_few(blocks)} do not define it alike.")
    return found


def _require_one(name: str, said: Mapping[str, PriorDistribution | None]) -> None:
    if len(set(said.values())) > 1:
        each = "; ".join(f"{prior or 'the default prior'} in {study!r}" for study, prior in said.items())
        raise BayesweightError(f"The studies share {name}, but their models conflict: it is {each}. State it alike.")


def _at_one_stake(studies: Mapping[str, Study], shared: Sequence[str]) -> dict[str, Study]:
    """A parameter that is shared at a stake of 1 needs its prior at one stake in every study.

    That can be a typical one if the exponents are shared too. Otherwise the studies agree at 1 alone.
    """
    found, common = dict(studies), _shared_blocks(studies, shared)
    for blocks in common.values():
        block = next(iter(blocks.values()))
        if not block.stake or block.label not in shared:
            continue
        exponents = [own for name in blocks for own in _addressed(studies[name].spec, ALPHA.name)]
        alike = all(set(blocks) <= set(common.get(_meaning(own), ())) for own in exponents)
        stake = geometric_mean(own.stake for own in blocks.values()) if alike else 1.0
        for name in blocks:
            spec: Any = found[name].spec
            stakes = tuple((spec.likelihood.stakes() | {block.label: stake}).items())
            moved = tuple(
                replace(own, stake=stake) if own.parameter.name == block.label else own for own in spec.blocks
            )
            spec = replace(spec, likelihood=replace(spec.likelihood, prior_stakes=stakes), blocks=moved)
            found[name] = replace(found[name], spec=spec)
    return found


def join(studies: Mapping[str, Study], shared: Sequence[str]) -> tuple[JointSpec, list[Study]]:
    """The joint layout, and the studies with one prior for each shared parameter: that with the highest floor."""
    studies = _at_one_stake(studies, shared)
    common = _shared_blocks(studies, shared)
    blocks: list[Block] = []
    known: dict[tuple[str, bool], int] = {}
    members, sources, columns = [], [], 0
    for name, study in studies.items():
        own, source = [], []
        for block in study.spec.blocks:
            sharing = common.get(_meaning(block), {}) if block.column is None else {}
            if name in sharing:
                model = max(sharing.values(), key=lambda other: other.parameter.floor)
                parameter = replace(model.parameter, name=block.parameter.name)
                block = replace(block, parameter=parameter, prior=model.prior, hyperpriors=model.hyperpriors)
            own.append(block)
            source.append(known.setdefault(_meaning(block), len(blocks)) if name in sharing else len(blocks))
            if source[-1] == len(blocks):
                base = next(index for other, index in zip(own, source) if other.parameter.name == block.parameter.name)
                stem = blocks[base].parameter.name if base < len(blocks) else f"{name}/{block.parameter.name}"
                blocks.append(_renamed(block, stem, name, columns))
        members.append(replace(study, spec=replace(study.spec, blocks=tuple(own))))
        sources.append(tuple(source))
        columns += len(study.conditions.names)
    hardest = max((member.spec for member in members), key=lambda spec: spec.weighting.starts)
    specs = tuple(member.spec for member in members)
    with_problems = {name: own for name, own in studies.items() if own.spec.likelihood.has_problems}
    _require_one(
        PROBLEM_SD_NAME, {name: dict(own.model.parameters).get(PROBLEM_SD_NAME) for name, own in with_problems.items()}
    )
    problem_sd = next((own.spec for own in with_problems.values()), hardest).problem_sd
    joint = JointSpec(
        hardest.weighting, hardest.likelihood, in_order(blocks), specs, tuple(sources), problem_sd=problem_sd
    )
    return joint, members


def _renamed(block: Block, stem: str, study: str, columns_before: int) -> Block:
    named = replace(block, parameter=replace(block.parameter, name=stem))
    if block.column is None:
        return named
    elder = block.elder and f"{stem}:{study}/{block.elder.partition(':')[2]}"
    return replace(named, column=block.column + columns_before, column_name=f"{study}/{block.column_name}", elder=elder)
