"""Each folder holds fits that one format's own code wrote, beside the numbers that this code gave for them."""

import json

import numpy as np
from numpy.testing import assert_allclose

POINTS = [0.01, 0.2, 0.5, 0.9]


def numbers(fit):
    """What a stored fit must go on giving."""
    found = {"log_likelihood": fit.log_likelihood().tolist()}
    for level in ("subject",) if fit.pooling == "none" else ("subject", "group", "new"):
        found[f"summary {level}"] = fit.summary(level=level).to_dict("list")
        curves = fit.curves(POINTS, interval=0.9, level=level, decompose=False)
        found[f"curves {level}"] = {name: curve.to_numpy().tolist() for name, curve in curves.items()}
    if "block" in fit.trials.frame:
        late = fit.curves(POINTS, at={"block": "late"})
        found["curves late"] = {name: curve.to_numpy().tolist() for name, curve in late.items()}
    return found


def differences(fit):
    """What a stored fit with visits or correlations must go on giving."""
    found = {}
    if fit.model.structure.visits:
        found["reliability"] = fit.reliability().to_dict("list")
    if fit.model.structure.correlated:
        found["correlations"] = fit.correlations().to_dict("list")
    return found


def assert_same_numbers(fit, name, folder):
    expected, found = json.loads((folder / f"{name}.json").read_text()), numbers(fit) | differences(fit)
    scores, pinned = found.pop("log_likelihood"), expected.pop("log_likelihood")
    if "n_b" not in fit.trials.frame:  # The scores of counts were corrected, and are tested against their rows.
        assert_allclose(scores, pinned, rtol=1e-6)
    for table, columns in expected.items():
        for column, values in columns.items():
            if np.asarray(values).dtype.kind == "f":
                assert_allclose(found[table][column], values, rtol=1e-6, atol=1e-9, err_msg=f"{table}: {column}")
            else:
                assert found[table][column] == values, f"{table}: {column}"
