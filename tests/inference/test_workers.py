import os
import signal
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import bayesweight as bw
from bayesweight.inference import checkpoints
from bayesweight.inference.checkpoints import Checkpoints
from bayesweight.inference.workers import running


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as connected:
        yield connected


def test_results_do_not_depend_on_the_executor(estimates, free, client):
    for executor in (1, 3, "processes", client):
        again = bw.fit(estimates, "FreeP+FreeE", executor=executor, method="map")
        assert_array_equal(again._estimate.posterior.draws, free._estimate.posterior.draws)
    local, remote = (bw.cross_validate(estimates, "LILO", folds=3, executor=e)["nll"] for e in (None, client))
    assert_array_equal(local, remote)


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_a_killed_worker_costs_only_its_own_job(kind, client, tmp_path):
    def job(number, folder):
        with open(Path(folder, str(number)), "a") as log:
            log.write("x")
        if number == 0 and Path(folder, "0").read_text() == "x":
            os.kill(os.getpid(), signal.SIGKILL)
        return {"square": number**2}

    with running(client if kind == "dask" else kind) as runner:
        results = runner.map(job, [(number, str(tmp_path)) for number in range(4)], "")
    assert [result["square"] for result in results] == [0, 1, 4, 9]
    assert (tmp_path / "0").read_text() == "xx"
    if kind == "processes":  # Dask also recomputes results that the worker held and had not yet delivered.
        assert [(tmp_path / name).read_text() for name in "123"] == ["x"] * 3


def test_checkpoints_serve_only_the_same_data_and_options(estimates, lilo, tmp_path):
    def reused(trials, model):
        with running(None, checkpoints=Checkpoints(tmp_path)) as runner:
            return bw.fit(trials, model, executor=runner, method="map"), runner.reused

    assert reused(estimates.subset(subjects=["c", "d"]), "LILO")[1] == 0
    next(tmp_path.iterdir()).write_bytes(b"torn")
    resumed, count = reused(estimates, "LILO")
    assert count == 3  # Two fits and their checks, less the torn file.
    assert_array_equal(resumed._estimate.posterior.draws, lilo._estimate.posterior.draws)
    assert reused(estimates.subset(np.arange(len(estimates)) > 0), "LILO")[1] == 6
    assert reused(estimates, bw.model("LILO", rounding=False))[1] == 0


def flaky(path):
    return {"value": 1} if Path(path).exists() else {"failure": "out of memory"}


def test_failed_jobs_and_those_of_other_versions_are_not_reused(tmp_path, monkeypatch):
    def run():
        with running(1, checkpoints=checkpoints.Checkpoints(tmp_path)) as runner:
            return list(runner.map(flaky, [(str(tmp_path / "mended"),)], "")[0]), runner.reused

    assert run() == (["failure"], 0)
    (tmp_path / "mended").touch()
    assert [run(), run()] == [(["value"], 0), (["value"], 1)]
    monkeypatch.setattr(checkpoints, "_code_digest", checkpoints._code_digest.__wrapped__)
    monkeypatch.setattr(checkpoints, "version", lambda name: "0.0")
    assert run() == (["value"], 0)
