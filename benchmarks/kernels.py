"""Our HMC and its adaptation against BlackJAX's, on real people: python benchmarks/kernels.py

Each gets the same posterior in the same whitened coordinates, and is timed with its warm-up but without compiling.
"""

import time

import blackjax
import jax
import numpy as np
from common import jdb

import bayesweight as bw
from bayesweight.execution.procedures import drive_one
from bayesweight.inference.mcmc.adaptive import Chains, ShortChains, sample
from bayesweight.inference.mcmc.diagnostics import mixing
from bayesweight.inference.optimisation.coordinates import Coordinates
from bayesweight.inference.optimisation.laplace import fit_subject
from bayesweight.inference.optimisation.modes import Modes
from bayesweight.inference.targets import SubjectInputs, SubjectTarget, leading_coefficients
from bayesweight.modeling.density import single
from bayesweight.modeling.study import bind
from bayesweight.results.estimate import make_unit

WARM_UP, DRAWS = 200, 500


def ours(target: SubjectTarget, inputs: SubjectInputs) -> float:
    found = drive_one(sample(Chains.on(target, inputs, 1, np.random.default_rng(0)), ShortChains(DRAWS)), None)
    return float(found.mixing.ess_bulk[0])


def theirs(kernel: object, **options: int) -> object:
    def draws(target: SubjectTarget, inputs: SubjectInputs) -> jax.Array:
        def density(x: jax.Array) -> jax.Array:
            return -target.energy(x, inputs)

        adaptation = blackjax.window_adaptation(kernel, density, **options)
        (state, tuned), _ = adaptation.run(jax.random.key(0), 0 * inputs.mode, WARM_UP)
        step = kernel(density, **tuned).step
        keys = jax.random.split(jax.random.key(1), DRAWS)
        return jax.lax.scan(
            lambda now, key: (new := step(key, now)[0], target.values(new.position, inputs)["z"]), state, keys
        )[1]

    compiled = jax.jit(draws, static_argnums=0)
    return lambda target, inputs: float(
        mixing(np.asarray(compiled(target, inputs))[None][..., leading_coefficients(target.spec)]).ess_bulk
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    study = bind(bw.model("FreeP+FreeE"), jdb())
    target, spec = SubjectTarget(study.spec, study.spec.coarser), study.spec
    samplers = {
        "ours": ours,
        "BlackJAX HMC": theirs(blackjax.hmc, num_integration_steps=12),
        "BlackJAX NUTS": theirs(blackjax.nuts),
    }
    for number, label in enumerate([study.trials.subjects[0], *study.trials.subjects[::8]]):
        unit = make_unit(study, label, study.frame_of(label), True)
        best = fit_subject(spec, unit.data, unit.mean, unit.scale, unit.trials, 2, None, unit.fine)
        own = Coordinates.of(best.z, best.root, unit.fine, best.roughness)
        inputs = SubjectInputs(unit.data, unit.mean, unit.scale, own, Modes.of(own.size), single(unit.coarse_data))
        for name, sampler in samplers.items():
            began = time.process_time()
            rate = sampler(target, inputs) / (time.process_time() - began)
            if number:  # The first pass compiles.
                print(f"{label}, {name}: {rate:.1f} effective draws a second", flush=True)
