import json
import re
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import as_rows
from numpy.testing import assert_allclose, assert_array_equal
from stored.compare import assert_same_numbers

import bayesweight as bw
from bayesweight.models import layout
from bayesweight.parts.distributions import LinkNormal
from bayesweight.tasks.catalogue import TASKS

STORED = Path(__file__).parents[1] / "stored"


def test_a_loaded_fit_does_all_that_a_fresh_one_does(free, tmp_path):
    free.save(tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert_array_equal(loaded.log_likelihood(), free.log_likelihood())
    pd.testing.assert_frame_equal(loaded.summary(), free.summary())
    pd.testing.assert_frame_equal(loaded.trials.frame, free.trials.frame)
    xr.testing.assert_identical(loaded.curves(), free.curves())
    assert (loaded.model, loaded.warnings, loaded.trials.notes) == (
        free.model,
        free.warnings,
        free.trials.notes,
    )


@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
def test_format_1_keeps_opening(task):
    expected = json.loads((STORED / "format1.json").read_text())[task]
    fit = bw.load(STORED / f"format1_{task}.nc")
    assert fit.trials.simulated
    assert_allclose(fit.log_likelihood()[:5], expected["log_likelihood"], rtol=1e-6)
    assert_allclose(fit.summary()["sigma"], expected["sigma"], rtol=1e-6)


def test_results_are_not_overwritten_or_left_half_written(lilo, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("precious")
    with pytest.raises(bw.BayesweightError, match="already exists"):
        lilo.save(path)

    def disk_fills(self, target, **_):
        Path(target).write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", disk_fills)
    with pytest.raises(OSError, match="disk full"):
        lilo.save(path, overwrite=True)
    assert [found.read_text() for found in tmp_path.iterdir()] == ["precious"]


def test_damaged_and_foreign_files_are_explained(tmp_path):
    content, path = (STORED / "format1_pricing.nc").read_bytes(), tmp_path / "fit.nc"
    draws = bw.load(STORED / "format1_pricing.nc")._estimate.posterior.draws.tobytes()[:16]
    for damaged in (content[: len(content) // 2], content.replace(draws, bytes(16)), b"", b"subject,p"):
        path.write_bytes(damaged)
        with pytest.raises(bw.BayesweightError, match="truncated, damaged"):
            bw.load(path)
    xr.Dataset({"rain": ("day", np.ones(3))}).to_netcdf(tmp_path / "weather.nc", engine="h5netcdf")
    with pytest.raises(bw.BayesweightError, match="not a bayesweight fit"):
        bw.load(tmp_path / "weather.nc")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("bayesweight_format", 99, "format version 99.*Upgrade"),
        ("model", '{"name": "os+system"}', "Unknown model"),
        ("model", '{"name": "BLO"}', "not those that the parts now declare"),
        (
            "model",
            """{"name": "BLO", "formulas": {"psi": "~ I(open('ran', 'w'))"}}""",
            "Cannot use the formula",
        ),
    ],
)
def test_edited_files_are_refused_and_run_nothing(tmp_path, monkeypatch, key, value, message):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "format1_pricing.nc", "fit.nc")
    with h5netcdf.File("fit.nc", "r+") as stored:
        stored.attrs[key] = value
    with pytest.raises(bw.BayesweightError, match=message):
        bw.load("fit.nc")
    assert not Path("ran").exists()


@pytest.mark.parametrize("name", ["three_levels_pooled", "choice_map_partial", "pricing_paper"])
def test_changed_defaults_leave_stored_fits_alone(name, tmp_path, monkeypatch):
    bw.load(STORED / "format1" / f"{name}.nc").save(tmp_path / "format2.nc")
    monkeypatch.setattr(layout, "declared_prior", lambda item: LinkNormal(item.link, item.floor, item.median, 0.1))
    monkeypatch.setattr(layout, "_hyperpriors", lambda block, spread: ())
    for task in TASKS.values():
        monkeypatch.setattr(type(task), "demands", task.demands._replace(cells=20, terms=5, nodes=20, least_sigma=0.03))
    for path in (STORED / "format1" / f"{name}.nc", tmp_path / "format2.nc"):
        assert_same_numbers(bw.load(path), name, STORED / "format1")


@pytest.mark.parametrize("path", sorted(STORED.glob("format?/*.nc")), ids=lambda path: path.stem)
def test_stored_fits_give_the_numbers_that_they_gave_when_written(path):
    assert_same_numbers(bw.load(path), path.stem, path.parent)


@pytest.mark.parametrize("name", ["counts", "counts_pooled"])
def test_stored_counts_score_as_their_rows_do(name):
    fit = bw.load(STORED / "format4" / f"{name}.nc")
    assert fit.log_likelihood().sum() == pytest.approx(fit.log_likelihood(as_rows(fit.trials.frame)).sum())


@pytest.mark.parametrize("path", sorted(STORED.glob("format4/*.nc")), ids=lambda path: path.stem)
def test_a_stored_fit_names_no_class_but_the_public_ones(path, tmp_path):
    sources = "".join(source.read_text() for source in Path(bw.__file__).parent.rglob("*.py"))
    classes = set(re.findall(r"^class (\w+)", sources, re.MULTILINE)) - set(bw.__all__)
    bw.load(path).save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as stored:
        assert classes.isdisjoint(re.findall(r"\w+", stored.attrs["study"]))
