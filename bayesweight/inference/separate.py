"""The posterior of owners who are fitted apart, given their modes. Each method is a function here."""

from collections.abc import Callable

import numpy as np

from bayesweight import seeds
from bayesweight.inference import adequacy, laplace, svi
from bayesweight.inference.diagnostics import mixing
from bayesweight.inference.modes import Modes, measured_modes
from bayesweight.inference.optimiser import Information, Surface
from bayesweight.inference.persisting import persist
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Owner, Posterior, Transitions
from bayesweight.inference.procedures import drive
from bayesweight.inference.settling import Chains, begin, settle
from bayesweight.inference.steering import single
from bayesweight.inference.targets import SubjectInputs, SubjectTarget
from bayesweight.inference.workers import Result, Runner, column
from bayesweight.modeling.spec import Spec

Fitted = list[tuple[Owner, Result]]  # Each owner with its optimum.


def _surface(spec: Spec, owner: Owner) -> Surface:
    return Surface(spec, owner.data, owner.mean, owner.scale)


def _inputs(owner: Owner, optimum: Result, modes: Modes) -> SubjectInputs:
    root = Information.at(optimum).symmetric_root
    return SubjectInputs(owner.data, owner.mean, owner.scale, optimum["z"], root, modes, single(owner.coarse_data))


def _modes(spec: Spec, owner: Owner, optimum: Result) -> Result:
    root = Information.at(optimum).symmetric_root
    return measured_modes(_surface(spec, owner), optimum["z"], root, optimum["rivals"])._asdict()


def _chains(spec: Spec, owner: Owner, optimum: Result, modes: Modes, count: int, plan: Plan) -> Chains:
    rng = seeds.stream(plan.seed, plan.method, owner.label)
    return begin(SubjectTarget(spec, spec.coarser), _inputs(owner, optimum, modes), count, rng)


def _corrected(spec: Spec, owner: Owner, optimum: Result, plan: Plan) -> Result:
    """A job: the normal reweighted where that is enough, and otherwise chains."""
    modes, root = Modes(**_modes(spec, owner, optimum)), Information.at(optimum).symmetric_root
    rng = seeds.stream(plan.seed, owner.label)
    if modes.found == 1 and (
        found := adequacy.reweighted_draws(_surface(spec, owner), optimum["z"], root, plan.draws, rng)
    ):
        verdict = {"r_hat": [mixing(found[0][None])["r_hat"]], "ess_bulk": [found[1]], "converged": [True]}
        return {"z": found[0], "near_normal": True, **verdict}
    (settled,) = drive([settle(_chains(spec, owner, optimum, modes, int(modes.found), plan), plan.draws)], None)
    return settled | {"near_normal": False}


def _record_mixing(posterior: Posterior, results: list[Result]) -> None:
    posterior.record_mixing(*(column(results, name)[:, 0] for name in ("r_hat", "ess_bulk", "converged")))


def _auto(spec: Spec, fitted: Fitted, plan: Plan, runner: Runner, posterior: Posterior) -> list[np.ndarray]:
    results = runner.map(_corrected, [(spec, *pair, plan) for pair in fitted], "Checking and correcting")
    at_modes, posterior.near_normal = posterior.converged, column(results, "near_normal")
    _record_mixing(posterior, results)
    posterior.converged = posterior.converged & at_modes  # AICc is taken there.
    return [found["z"] for found in results]


def _nuts(spec: Spec, fitted: Fitted, plan: Plan, runner: Runner, posterior: Posterior) -> list[np.ndarray]:
    modes = runner.map(_modes, [(spec, *pair) for pair in fitted], "Measuring modes")
    chains = [_chains(spec, *pair, Modes(**own), plan.chains, plan) for pair, own in zip(fitted, modes)]
    results = drive([persist(own, plan) for own in chains], runner, "NUTS")
    posterior.transitions = Transitions(*(np.moveaxis(column(results, name), 0, -1) for name in Transitions._fields))
    posterior.depth_hits = column(results, "depth_hits")
    _record_mixing(posterior, results)
    return [found["z"] for found in results]


def _laplace_checked(spec: Spec, owner: Owner, optimum: Result) -> Result:
    root = Information.at(optimum).symmetric_root
    return {"holds": adequacy.holds_for_scalars(spec, _surface(spec, owner), optimum["z"], root)}


def _guided(spec: Spec, owner: Owner, optimum: Result, plan: Plan) -> Result:
    inputs = _inputs(owner, optimum, Modes.of(spec.size))
    key = seeds.jax_key(plan.seed, plan.method, owner.label, 0)
    found = svi.fit_guide(SubjectTarget(spec), inputs, key, plan.steps, plan.draws)
    centre, root = inputs.mode + inputs.root @ found.pop("loc"), found.pop("root")
    root = inputs.root @ root if root.ndim == 2 else inputs.root * root
    # A guide can sit snugly in one end of a curved ridge, which shows more clearly at the mode.
    holds = adequacy.holds_for_scalars(spec, _surface(spec, owner), centre, root)
    return found | {"holds": holds and _laplace_checked(spec, owner, optimum)["holds"]}


def _from_normals(fitted: Fitted, results: list[Result], posterior: Posterior) -> list[np.ndarray]:
    ratios = [-0.5 * np.sum(found["z"] ** 2, axis=-1) - found["log_q"] for found in results]
    posterior.log_prior_over_q = np.stack(ratios, axis=-1)[None]
    if "holds" in results[0]:
        alone = column([optimum for _, optimum in fitted], "lead") > adequacy.LEAST_LEAD
        posterior.near_normal = column(results, "holds") & alone
    return [found["z"] for found in results]


def _map(spec: Spec, fitted: Fitted, plan: Plan, runner: Runner, posterior: Posterior) -> list[np.ndarray]:
    results: list[Result] = [{} for _ in fitted]
    if plan.checked:
        results = runner.map(_laplace_checked, [(spec, *pair) for pair in fitted], "Checking")
    for found, (owner, optimum) in zip(results, fitted):
        root, rng = Information.at(optimum).symmetric_root, seeds.stream(plan.seed, owner.label)
        found["z"], found["log_q"] = laplace.normal_draws(optimum["z"], root, plan.draws, rng)
    return _from_normals(fitted, results, posterior)


def _svi(spec: Spec, fitted: Fitted, plan: Plan, runner: Runner, posterior: Posterior) -> list[np.ndarray]:
    results = runner.map(_guided, [(spec, *pair, plan) for pair in fitted], "SVI")
    posterior.converged = posterior.converged & column(results, "settled")
    return _from_normals(fitted, results, posterior)


# Each records its diagnostics in the posterior, and returns every owner's draws of z.
_METHODS: dict[str, Callable[..., list[np.ndarray]]] = {"auto": _auto, "map": _map, "svi": _svi, "nuts": _nuts}


def separate_posterior(spec: Spec, owners: list[Owner], optima: list[Result], plan: Plan, runner: Runner) -> Posterior:
    fitted = list(zip(owners, optima))
    posterior = Posterior(
        mode=np.array([owner.mean + owner.scale * found["z"] for owner, found in fitted]),
        draws=np.empty((plan.chains, plan.draws, len(owners), spec.size)),
        converged=column(optima, "converged"),
        edf=np.array([Information.at(found).degrees_of_freedom for found in optima]),
        log_likelihood=column(optima, "log_likelihood"),
    )
    for index, z in enumerate(_METHODS[plan.method](spec, fitted, plan, runner, posterior)):
        posterior.draws[:, :, index] = owners[index].mean + owners[index].scale * z
    return posterior
