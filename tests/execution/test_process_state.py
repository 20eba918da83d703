"""What a call leaves behind in the process and on disk."""

import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import loky.backend.context
import pytest
import threadpoolctl
from helpers import two_people

import bayesweight as bw
from bayesweight.execution import workers


@pytest.mark.slow
def test_no_thread_turns_warnings_off(monkeypatch):
    """`catch_warnings` is not safe in threads, so an "ignore everything" that one sets can outlive it."""
    blanket, simplefilter = [], warnings.simplefilter

    def watched(action, category=Warning, *rest, **more):
        if category is Warning and threading.current_thread() is not threading.main_thread():
            blanket.append(action)
        simplefilter(action, category, *rest, **more)

    def work():
        model = bw.model("LILO", rounding=False, formulas={"gamma": "~ cond"})
        trials = bw.read_trials(two_people(), columns={"response": "response * 1"})
        bw.read_trials(Path(__file__).parents[1] / "data/cases/formats.rds")
        done.append(bw.compare([bw.fit(trials, model, draws=50)]))

    monkeypatch.setattr(warnings, "simplefilter", watched)
    done, thread = [], threading.Thread(target=work)
    thread.start()
    thread.join()
    assert done and blanket == []


def test_overlapping_calls_leave_blas_as_it_was():
    def threads():
        return {own["num_threads"] for own in workers._blas().select(user_api="blas").info()}

    workers._blas()
    with threadpoolctl.threadpool_limits(2, "blas"):
        first, second = workers.running(1), workers.running(1)
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}


def test_workers_respect_a_containers_quota(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda _: 3)
    with workers.running(None) as runner:
        assert runner._pool.cores == 3


COMPILE = """
import jax, numpy
from bayesweight.execution import runtime
runtime.use_disk_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
assert runtime.run(lambda factor, x: factor * x, 3, numpy.array(2.0)) == 6
"""


def test_a_damaged_entry_heals(tmp_path):
    def entries_after_a_run():
        environment = os.environ | {"HOME": str(tmp_path), "BAYESWEIGHT_CACHE": "~/cache"}
        subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", COMPILE], env=environment, check=True)
        return {path: path.read_bytes() for path in (tmp_path / "cache" / "programs").glob("*-cache")}

    sound = entries_after_a_run()
    assert sound and entries_after_a_run() == sound
    for path, content in sound.items():
        path.write_bytes(content[:-50])
    healed = entries_after_a_run()
    assert set(healed) == set(sound) and all(healed[path] != sound[path][:-50] for path in sound)


def test_a_fit_is_saved_to_and_loaded_from_the_home_folder(lilo, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    lilo.save("~/fit.nc")
    assert bw.load("~/fit.nc").model == lilo.model
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
