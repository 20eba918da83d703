"""What bayesweight is timed against.

The paper's model is written here on its own, jitted, in float64.
"""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from common import sized
from jax.scipy.special import ndtr

import bayesweight as bw

GRID = np.arange(200) / 200
WINDOW = 100
# On round responses the density is unbounded, and the schedule may never stop.
MOST_STEPS = sized(40_000, 100)
START = np.r_[np.zeros(400), np.log(0.05), np.log(0.02), -4.0]


def paper_loss(trials: bw.Trials) -> Callable[[jax.Array], jax.Array]:
    """The 403-parameter model's mean NLL and penalty, on distinct stimuli and responses."""
    frame = trials.frame
    stimuli, stimulus = np.unique(
        np.minimum(np.round(frame["p"] * 200), 199).astype(int), return_inverse=True
    )
    responses, response = np.unique(frame["response"], return_inverse=True)

    def loss(theta: jax.Array) -> jax.Array:
        logits, (sigma, motor), guess = (
            theta[:400].reshape(2, 200),
            jnp.exp(theta[400:402]),
            jax.nn.sigmoid(theta[402]),
        )
        widths, prior = jax.nn.softmax(logits, axis=1)
        encoded = jnp.cumsum(widths)
        likelihood = jnp.exp(-0.5 * ((encoded - encoded[:, None]) / sigma) ** 2) * widths
        likelihood /= likelihood.sum(axis=1, keepdims=True)
        estimates = (GRID * prior) @ likelihood / (prior @ likelihood)
        total = (
            motor * np.sqrt(2 * np.pi) * (ndtr((1 - estimates) / motor) - ndtr(-estimates / motor))
        )
        bells = jnp.exp(-0.5 * ((responses - estimates[:, None]) / motor) ** 2)
        density = ((likelihood[stimuli] / total) @ bells)[stimulus, response]
        return (
            -jnp.log((1 - guess) * density + guess).mean()
            + jnp.sum(jnp.diff(logits, axis=1) ** 2) / 200
        )

    return loss


def published_schedule(trials: bw.Trials) -> dict[str, float]:
    """Baseline (a): sign descent with momentum, until ten windows bring no new best.

    Compiling is not timed.
    """
    gradient = jax.value_and_grad(paper_loss(trials))

    def window(state, rate):
        def step(before, _):
            value, slope = gradient(before[0])
            velocity = 0.3 * before[1] + 0.7 * jnp.sign(slope)
            return (before[0] - rate * velocity, velocity), value

        state, values = jax.lax.scan(step, state, length=WINDOW)
        return state, values.mean()

    state, rate, last, best, stale, steps = (START, 0 * START), 0.001, np.inf, np.inf, 0, 0
    program = jax.jit(window).lower(state, rate).compile()
    began = time.perf_counter()
    while stale < 10 and steps < MOST_STEPS:
        state, value = program(state, rate)
        value, steps = float(value), steps + WINDOW
        rate *= 0.3 if last - value < 1e-5 else 1
        stale = 0 if value < best else stale + 1
        last, best = value, min(best, value)
    return {"seconds": time.perf_counter() - began, "steps": steps, "nats": best * len(trials)}


def tuned_adam(trials: bw.Trials) -> dict[str, float]:
    """Baseline (b): the time to come within 1 nat of the best loss of any rate, at the fastest
    rate.
    """
    gradient, steps = jax.value_and_grad(paper_loss(trials)), sized(1500, 20)

    def run(rate):
        def step(before, count):
            theta, mean, square = before
            value, slope = gradient(theta)
            mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
            move = mean / (1 - 0.9**count) / (jnp.sqrt(square / (1 - 0.999**count)) + 1e-8)
            return (theta - rate * move, mean, square), value

        return jax.lax.scan(step, (START, 0 * START, 0 * START), jnp.arange(1, steps + 1))[1] * len(
            trials
        )

    program, runs = jax.jit(run).lower(0.1).compile(), []
    for rate in (0.01, 0.03, 0.1):
        began = time.perf_counter()
        runs.append((np.asarray(program(rate)), time.perf_counter() - began))

    best = min(np.nanmin(losses) for losses, _ in runs)
    reached = [
        seconds * (np.argmax(losses < best + 1) + 1) / steps
        for losses, seconds in runs
        if np.nanmin(losses) < best + 1
    ]
    return {"seconds": min(reached), "nats": float(best)}
