"""The posterior of owners who are fitted apart, given their modes. Each method is a job here."""

from typing import Any

import numpy as np

from bayesweight import seeds
from bayesweight.execution.procedures import drive, drive_one
from bayesweight.execution.workers import Result, Runner, column, failing_alone
from bayesweight.inference import svi
from bayesweight.inference.mcmc.diagnostics import mixing
from bayesweight.inference.mcmc.persisting import persist
from bayesweight.inference.mcmc.settling import Chains, begin, settle
from bayesweight.inference.optimisation import adequacy, laplace
from bayesweight.inference.optimisation.modes import Modes, measured_modes
from bayesweight.inference.optimisation.optimiser import Information, Surface
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Mixing, Owner, Posterior, Transitions
from bayesweight.inference.targets import SubjectInputs, SubjectTarget
from bayesweight.modeling.density import single
from bayesweight.modeling.spec import Spec


def _surface(spec: Spec, owner: Owner) -> Surface:
    return Surface(spec, owner.data, owner.mean, owner.scale)


def _inputs(owner: Owner, optimum: Result, modes: Modes) -> SubjectInputs:
    root = Information.at(optimum).symmetric_root
    return SubjectInputs(owner.data, owner.mean, owner.scale, optimum["z"], root, modes, single(owner.coarse_data))


@failing_alone
def _modes(spec: Spec, owner: Owner, optimum: Result, plan: Plan) -> Result:
    root = Information.at(optimum).symmetric_root
    return measured_modes(_surface(spec, owner), optimum["z"], root, optimum["rivals"])._asdict()


def _chains(spec: Spec, owner: Owner, optimum: Result, modes: Modes, count: int, plan: Plan) -> Chains:
    rng = seeds.stream(plan.seed, plan.method, owner.label)
    return begin(SubjectTarget(spec, spec.coarser), _inputs(owner, optimum, modes), count, rng)


def _at_mode(optimum: Result) -> Result:
    edf = Information.at(optimum).degrees_of_freedom
    return {
        "mode": optimum["z"],
        "edf": edf,
        "log_likelihood": optimum["log_likelihood"],
        "mode_found": optimum["converged"],
    }


@failing_alone
def _sampled(spec: Spec, owner: Owner, optimum: Result, chains: Result) -> Result:
    """A job: one owner's chains with the mode, at which AICc is taken. Where they ended may lead to a better one."""
    if "failure" in chains:
        return chains
    ends = chains["z"].reshape(-1, *chains["z"].shape[-2:])[:, -1]
    verdict = {name: chains[name][0] for name in (*Mixing._fields, "converged")}
    return chains | verdict | _at_mode(laplace.improved_by(_surface(spec, owner), optimum, ends))


@failing_alone
def _corrected(spec: Spec, owner: Owner, optimum: Result, plan: Plan) -> Result:
    """A job: the normal reweighted where that is enough, and otherwise chains."""
    surface, root = _surface(spec, owner), Information.at(optimum).symmetric_root
    modes, rng = measured_modes(surface, optimum["z"], root, optimum["rivals"]), seeds.stream(plan.seed, owner.label)
    if modes.found == 1 and (found := adequacy.reweighted_draws(surface, optimum["z"], root, plan.draws, rng)):
        verdict = {"r_hat": mixing(found[0][None])["r_hat"], "ess_bulk": found[1], "converged": optimum["converged"]}
        return {"z": found[0], "near_normal": True, **verdict, **_at_mode(optimum)}
    chains = drive_one(settle(_chains(spec, owner, optimum, modes, int(modes.found), plan), plan.draws), None)
    own = _sampled(spec, owner, optimum, chains)
    return (
        own if "failure" in own else own | {"near_normal": False, "converged": own["converged"] and own["mode_found"]}
    )


def _from_normal(optimum: Result, z: np.ndarray, log_q: np.ndarray, converged: bool) -> Result:
    ratios = -0.5 * np.sum(z**2, axis=-1) - log_q
    return {"z": z, "log_prior_over_q": ratios, "converged": converged and optimum["converged"], **_at_mode(optimum)}


def _laplace_holds(spec: Spec, owner: Owner, optimum: Result) -> bool:
    root, alone = Information.at(optimum).symmetric_root, optimum["lead"] > adequacy.LEAST_LEAD
    return bool(alone and adequacy.holds_for_scalars(spec, _surface(spec, owner), optimum["z"], root))


@failing_alone
def _laplace(spec: Spec, owner: Owner, optimum: Result, plan: Plan) -> Result:
    root, rng = Information.at(optimum).symmetric_root, seeds.stream(plan.seed, owner.label)
    found = _from_normal(optimum, *laplace.normal_draws(optimum["z"], root, plan.draws, rng), True)
    return found | ({"near_normal": _laplace_holds(spec, owner, optimum)} if plan.checked else {})


@failing_alone
def _guided(spec: Spec, owner: Owner, optimum: Result, plan: Plan) -> Result:
    inputs = _inputs(owner, optimum, Modes.of(spec.size))
    key = seeds.jax_key(plan.seed, plan.method, owner.label, 0)
    found = svi.fit_guide(SubjectTarget(spec), inputs, key, plan.steps, plan.draws)
    centre, root = inputs.mode + inputs.root @ found["loc"], found["root"]
    root = inputs.root @ root if root.ndim == 2 else inputs.root * root
    # A guide can sit snugly in one end of a curved ridge, which shows more clearly at the mode.
    holds = adequacy.holds_for_scalars(spec, _surface(spec, owner), centre, root) and _laplace_holds(
        spec, owner, optimum
    )
    return _from_normal(optimum, found["z"], found["log_q"], found["settled"]) | {"near_normal": holds}


def _nuts(jobs: list[tuple[Spec, Owner, Result, Plan]], runner: Runner) -> list[Result]:
    found = runner.map(_modes, jobs, "Measuring modes")
    procedures = {
        index: persist(_chains(spec, owner, optimum, Modes(**found[index]), plan.chains, plan), plan)
        for index, (spec, owner, optimum, plan) in enumerate(jobs)
        if "failure" not in found[index]
    }
    for index, chains in zip(procedures, drive(list(procedures.values()), runner, "NUTS")):
        found[index] = chains
    return runner.map(_sampled, [(*job[:3], chains) for job, chains in zip(jobs, found)], "Checking modes")


_JOBS = {"auto": (_corrected, "Checking and correcting"), "map": (_laplace, "Checking"), "svi": (_guided, "SVI")}


def separate_draws(spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner) -> list[Result]:
    """Each owner's draws of z with their diagnostics, or else a ``failure``."""
    jobs = [(spec, owner, optimum, plan) for owner, optimum in zip(owners, optima)]
    if plan.method == "nuts":
        return _nuts(jobs, runner)
    job, label = _JOBS[plan.method]
    return runner.map(job, jobs, label)


def separate_posterior(owners: list[Owner], results: list[Result], plan: Plan) -> Posterior:
    def by_draw(name: str) -> np.ndarray:
        return np.stack([found[name].reshape(plan.chains, plan.draws) for found in results], axis=-1)

    draws = np.empty((plan.chains, plan.draws, len(owners), len(owners[0].mean)))
    for index, (owner, found) in enumerate(zip(owners, results)):
        draws[:, :, index] = owner.mean + owner.scale * found["z"]
    given = results[0]
    names = ("converged", "mode_found", "edf", "log_likelihood", "near_normal", "depth_hits")
    by_owner: dict[str, Any] = {name: column(results, name) for name in names if name in given}
    return Posterior(
        mode=np.array([owner.mean + owner.scale * found["mode"] for owner, found in zip(owners, results)]),
        draws=draws,
        log_prior_over_q=None if plan.samples else by_draw("log_prior_over_q"),
        mixing=Mixing(*(column(results, name) for name in Mixing._fields)) if plan.samples else None,
        transitions=Transitions(*map(by_draw, Transitions._fields)) if "diverging" in given else None,
        **by_owner,
    )
