import os
import re
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_array_equal

import bayesweight as bw
from bayesweight.execution import checkpoints, runtime
from bayesweight.execution.checkpoints import Checkpoints
from bayesweight.execution.threads import CoreThreads, idle
from bayesweight.execution.workers import Failure, running
from bayesweight.inference.mcmc import chain


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.mark.slow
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


def test_a_job_that_one_run_repeats_does_not_count_as_resumed(tmp_path):
    with running(1, checkpoints=Checkpoints(tmp_path)) as runner:
        results = [runner.map(flaky, [(str(tmp_path),)], "")[0] for _ in range(2)]
    assert (results, runner.reused) == ([{"value": 1}] * 2, 0)


def flaky(path):
    return {"value": 1} if Path(path).exists() else Failure("no luck")


def test_failed_jobs_and_those_of_other_versions_are_not_reused(tmp_path, monkeypatch):
    def run():
        with running(1, checkpoints=checkpoints.Checkpoints(tmp_path)) as runner:
            return list(runner.map(flaky, [(str(tmp_path / "mended"),)], "")[0]), runner.reused

    assert run() == (["no luck"], 0)
    (tmp_path / "mended").touch()
    assert [run(), run()] == [(["value"], 0), (["value"], 1)]
    monkeypatch.setattr(checkpoints, "_code_digest", checkpoints._code_digest.__wrapped__)
    monkeypatch.setattr(checkpoints, "version", lambda name: "0.0")
    assert run() == (["value"], 0)


class Counted:
    """Counts how often it is packed for a journey."""

    journeys = 0

    def __reduce__(self):
        Counted.journeys += 1
        return int, (7,)


def test_kept_arguments_travel_to_a_cluster_once(client):
    kept, Counted.journeys = Counted(), 0
    with running(client) as runner, runner.keeping([kept]):
        rounds = [runner.map(lambda number, seven: {"sum": number + seven}, [(n, kept)], "") for n in range(3)]
    assert [int(found["sum"]) for (found,) in rounds] == [7, 8, 9]
    assert Counted.journeys == 1


@pytest.mark.slow
def test_pooled_work_survives_a_killed_worker(estimates, client):
    def analysis(executor):
        fit = bw.fit(estimates, "LILO", pooling="partial", method="map", draws=50, executor=executor)
        scores = bw.cross_validate(estimates, "LILO", folds=2, pooling="partial", method="map", executor=executor)
        found = bw.findings(separate, claims=["distortion"], executor=executor)
        return fit.summary().to_csv(), scores.to_csv(), found.to_csv()

    class Killer(WorkerPlugin):
        """Kills one worker in the midst of a chain."""

        def __init__(self, mark):
            self.mark = mark

        def setup(self, worker):
            def dying(fraction):
                if fraction > 0.5 and not self.mark.exists():
                    self.mark.touch()
                    os.kill(os.getpid(), signal.SIGKILL)

            chain.advance = dying

    separate = bw.fit(estimates, "LILO")
    with tempfile.TemporaryDirectory() as folder:
        client.register_plugin(Killer(Path(folder, "killed")), name="killer")
        remote = analysis(client)
        assert Path(folder, "killed").exists()
    assert remote == analysis(None)


def test_slow_work_shows_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for wanted in (True, False):
        with running(1, progress=wanted) as runner:
            assert runner.each(time.sleep, [0.6, 0.2], "Folds") == [None, None]
        assert bool(re.search(r"Folds: .*\d\d:\d\d<", capsys.readouterr().err)) == wanted


def test_shapes_take_turns_and_results_keep_their_order():
    begun, sizes = [], [2, 2, 2, 5, 5]

    def job(index, data):
        begun.append(index)
        return {"index": index}

    # The default's threads race for a core, so only a plain pool shows the order of submission.
    with ThreadPoolExecutor(1) as pool, running(pool) as runner:
        results = runner.map(job, [(index, {"p": np.zeros(size)}) for index, size in enumerate(sizes)], "")
    assert begun == [0, 3, 1, 4, 2] and [found["index"] for found in results] == [0, 1, 2, 3, 4]


def test_a_compiler_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setitem(runtime._OPTIONS, "xla_cpu_no_such_option", True)
    assert runtime.run(lambda factor, x: factor * x, 3, np.array(2.0)) == 6


def test_a_job_that_waits_lends_its_core_and_others_keep_to_theirs():
    compiled = threading.Event()
    working = []

    def wait():
        with idle():
            return compiled.wait(10)

    def work():
        working.append(None)
        at_once = len(working)
        time.sleep(0.01)
        working.pop()
        compiled.set()
        return at_once

    with CoreThreads(1) as pool:
        waiting = pool.submit(wait)
        others = [pool.submit(work) for _ in range(4)]
    assert waiting.result()
    assert [job.result() for job in others] == [1] * 4
