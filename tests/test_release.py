"""The two promises: what the first release stored gives the same numbers, and what it offered is still there."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored.pin_release import numbers, surface

import bayesweight as bw

RELEASE = Path(__file__).parent / "stored" / "release"


def assert_same_numbers(fit, name):
    expected, found = json.loads((RELEASE / f"{name}.json").read_text()), numbers(fit)
    assert_allclose(found.pop("log_likelihood"), expected.pop("log_likelihood"), rtol=1e-6)
    for table, columns in expected.items():
        for column, values in columns.items():
            if np.asarray(values).dtype.kind == "f":
                assert_allclose(found[table][column], values, rtol=1e-6, atol=1e-9, err_msg=f"{table}: {column}")
            else:
                assert found[table][column] == values, f"{table}: {column}"


@pytest.mark.parametrize("name", sorted(path.stem for path in RELEASE.glob("*.nc")))
def test_a_released_fit_gives_the_same_numbers(name):
    assert_same_numbers(bw.load(RELEASE / f"{name}.nc"), name)


def test_released_names_arguments_and_flags_remain():
    released, now = json.loads((RELEASE / "surface.json").read_text()), surface()
    assert set(released["names"]) <= set(now["names"])
    for name, before in released["names"].items():
        if before is None:
            continue
        after = {argument: (kind, required) for argument, kind, required in now["names"][name]}
        assert all(after.get(argument, [None])[0] == kind for argument, kind, _ in before), name
        assert {a for a, (kind, required) in after.items() if required} <= {a for a, _, r in before if r}, name
        positional = [argument for argument, kind, _ in before if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(after)[: len(positional)] == positional, name
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now["flags"][command])
