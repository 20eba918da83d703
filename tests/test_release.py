"""The two promises: what each release stored gives the same numbers, and what it offered is still there."""

import json

import pytest
from stored.compare import RELEASE, assert_same_numbers
from stored.pin_release import surface
from stored.pin_second_release import FOLDER as SECOND_RELEASE
from stored.pin_second_release import result_names

import bayesweight as bw

RELEASES = [RELEASE, SECOND_RELEASE]


@pytest.mark.parametrize(
    "path", [path for folder in RELEASES for path in sorted(folder.glob("*.nc"))], ids=lambda path: path.stem
)
def test_a_released_fit_gives_the_same_numbers(path):
    assert_same_numbers(bw.load(path), path.stem, path.parent)


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_released_names_arguments_and_flags_remain(folder):
    released, now = json.loads((folder / "surface.json").read_text()), surface()
    assert set(released["names"]) <= set(now["names"])
    for name, before in released["names"].items():
        if before is None:
            continue
        before = [own for own in before if (name, own[0]) != ("numpyro_model", "named")]  # See CHANGELOG.md.
        after = {argument: (kind, required) for argument, kind, required in now["names"][name]}
        assert all(after.get(argument, [None])[0] == kind for argument, kind, _ in before), name
        assert {a for a, (kind, required) in after.items() if required} <= {a for a, _, r in before if r}, name
        positional = [argument for argument, kind, _ in before if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(after)[: len(positional)] == positional, name
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now["flags"][command])


def test_released_result_columns_and_sites_remain():
    released, now = json.loads((SECOND_RELEASE / "result_names.json").read_text()), result_names()
    del released["sites, named=False"]  # See CHANGELOG.md.
    assert {what: lost for what, names in released.items() if (lost := set(names) - set(now[what]))} == {}
