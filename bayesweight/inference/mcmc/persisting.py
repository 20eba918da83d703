"""NUTS that adapts again, takes smaller steps or goes on for longer, before it gives up."""

from collections.abc import Sequence

import numpy as np

from bayesweight.execution.procedures import Procedure
from bayesweight.execution.workers import Result, column
from bayesweight.inference.mcmc.diagnostics import mixing_of
from bayesweight.inference.mcmc.hmc import Run
from bayesweight.inference.mcmc.nuts import run_nuts
from bayesweight.inference.mcmc.settling import Chains, chained, stricter, warm_up
from bayesweight.inference.plan import Plan
from bayesweight.inference.posterior import Transitions

LEAST_ESS = 100
MOST_DIVERGENT = 0.005
_GROUP_ESS = 400
_MOST_MISMATCH = 0.4  # nats. A draw of NUTS is too costly to reject often.
_PILOTS, _ROUNDS = 3, 6


def _divergent(rounds: Sequence[Sequence[Result]]) -> float:
    return float(chained(rounds, "diverging").mean())


def persist(chains: Chains, plan: Plan) -> Procedure:
    """(chain, draw, ...) values and transitions, and the verdicts of `settle`. Longer runs are thinned to size."""
    target, total, pooled = chains.target, plan.chains * plan.draws, plan.pooling == "partial"
    hopeful = total >= 4 * LEAST_ESS  # So few draws as to be a trial run could never pass.
    chains = chains.exact() if target.mode_count(chains.inputs) > 1 else chains
    chains = yield from warm_up(
        chains, [max(paths * plan.warmup // 100, 5) for paths in target.windows], _MOST_MISMATCH
    )
    accept = plan.target_accept
    for _ in range(_PILOTS if hopeful else 1):
        results = yield chains.jobs(Run(chains.step, accept, 0, plan.warmup // 4, plan.warmup), run_nuts)
        # A pilot is so short that one divergence says little, and smaller steps would double the cost.
        smooth = _divergent([results]) < MOST_DIVERGENT or column(results, "diverging").sum() < 2 or not hopeful
        accept = accept if smooth else stricter(accept)
        chains = chains.after(results, accept).taught(results).steered(results, _MOST_MISMATCH)
        if smooth:
            break
    # Among a group's thousands of variables, a few pass 1.01 by chance.
    most_r_hat, rounds = 1.05 if pooled else 1.01, []
    for _ in range(_ROUNDS if hopeful else 1):
        results = yield chains.jobs(Run(chains.step, accept, 0, 0, plan.draws), run_nuts)
        rounds.append(results)
        kept = {name: chained(rounds, name)[:, :: len(rounds)] for name in (*target.kept, *Transitions._fields)}
        r_hat, ess = mixing_of(target.watched(kept, every=True))
        smooth = max(_divergent(rounds), kept["diverging"].mean()) < MOST_DIVERGENT
        passed = (r_hat <= most_r_hat) & (ess >= LEAST_ESS) & smooth
        ample = passed[-1] and (not pooled or ess[-1] >= min(_GROUP_ESS, total / 5))
        if ample and (passed.all() or len(rounds) > 1):  # One subject should not hold up a whole study.
            break
        chains = chains.taught([found for each in rounds for found in each])
        if not smooth:
            rounds, (chains, accept) = [], chains.more_careful(accept)
        chains = chains.after(results, accept)
    hits = np.sum(kept["n_steps"] >= 2**target.tree_depth - 1)
    return kept | {"r_hat": r_hat, "ess_bulk": ess, "converged": passed, "depth_hits": hits}
