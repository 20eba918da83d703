"""A slow, plain NumPy observer that shares no code with the package."""

import numpy as np
from scipy.stats import norm


def log_odds_resources(beta):
    return lambda p: 1 / ((p + beta) * (1 - p + beta))


def bimodal(p):
    return norm.pdf(p, 0.25, 0.1) + norm.pdf(p, 0.75, 0.1)


def central(p):
    return norm.pdf(p, 0.45, 0.25)


def flat(p):
    return np.ones_like(p)


class Observer:
    """With `wide`, the paper's counterfactual on [-1, 2], where the prior and F's slope keep their end values."""

    def __init__(self, prior, resources, sigma, wide=False, decoder="mean"):
        step = 1 / 2000
        edges = np.arange(-2000, 4001) * step if wide else np.arange(2001) * step
        self.p = edges[:-1] + step / 2
        slope = resources(self.p.clip(0, 1))
        rise = np.concatenate([[0], np.cumsum(slope)])
        start, stop = np.interp([0, 1], edges, rise)
        self.encode = lambda p: (np.interp(p, edges, rise) - start) / (stop - start)
        self.sigma = sigma
        self.m = np.linspace(-7 * sigma, 1 + 7 * sigma, 1500)
        posterior = np.exp(-0.5 * ((self.m[:, None] - self.encode(self.p)) / sigma) ** 2) * prior(self.p.clip(0, 1))
        if decoder == "mean":
            self.estimates = posterior @ self.p / posterior.sum(axis=1)
        elif decoder == "mode":
            self.estimates = self.p[posterior.argmax(axis=1)]
        else:
            expected_loss = posterior @ np.abs(self.p - self.p[:, None]) ** (1 if decoder == "median" else decoder)
            self.estimates = self.p[expected_loss.argmin(axis=1)]

    def weights(self, p):
        weights = np.exp(-0.5 * ((self.m - self.encode(p)[:, None]) / self.sigma) ** 2)
        return weights / weights.sum(axis=1, keepdims=True)

    def mean(self, p):
        return self.weights(p) @ self.estimates

    def sd(self, p):
        return np.sqrt(self.weights(p) @ self.estimates**2 - self.mean(p) ** 2)

    def bin_probabilities(self, p, motor, guess, edges):
        below = norm.cdf(edges, self.estimates[:, None], motor)
        by_node = np.diff(below, axis=1) / (below[:, -1:] - below[:, :1])
        return (1 - guess) * self.weights(p) @ by_node + guess * np.diff(edges)

    def respond(self, p, rng, motor=0.01):
        estimates = np.interp(self.encode(p) + rng.normal(0, self.sigma, len(p)), self.m, self.estimates)
        return np.round(rng.normal(estimates, motor).clip(0, 1), 2)
