import numpy as np
import pandas as pd
import pytest

import bayesweight as bw
from bayesweight.modeling import predictions

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99])
OBSERVERS = [
    f"{prior}+{encoding}"
    for prior in ("UniformP", "GaussianP", "BimodalP", "FreeP")
    for encoding in ("UniformE", "UnboundedLOE", "BoundedLOE", "PriorMatchedE", "FreeE")
]
RIVALS = ["BLO", "BLO-constV", "LLO-Vp", "LLO", "LILO", "Prelec", "Tversky-Kahneman", "Linear", "FreeW"]


def estimation_design(repeats=20):
    return pd.DataFrame({"p": np.tile(LEVELS, repeats)})


def true_probabilities(simulated, frame):
    """Each row's probability under the first simulated subject's true parameters."""
    study, coefficients = simulated.truth._study, simulated.truth._coefficients[:1]
    data = study.pack(frame.assign(subject="x").reset_index(drop=True))
    return np.exp(predictions.row_log_probability(study.spec, coefficients, data)[0])


def one_subject(model, design, **options):
    return bw.simulate(model, design, subjects=1, **options)


def and_slow(*values):
    """Cases of a quick test that run with the slow ones."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]
