"""The two promises: what the first release stored gives the same numbers, and what it offered is still there."""

import json

import pytest
from stored.compare import RELEASE, assert_same_numbers
from stored.pin_release import surface

import bayesweight as bw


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
