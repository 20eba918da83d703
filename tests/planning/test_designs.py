"""Whatever takes a table of stimuli reads it alike, and as the fit's trials were read. All people are simulated."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import gambles_against_sure, two_people
from typer.testing import CliRunner

import bayesweight as bw
from bayesweight.cli.commands import app
from bayesweight.planning import power as power_module

QUICK = {"method": "map", "draws": 50}
CANDIDATES = gambles_against_sure(24)
GAMMA_ALONE = bw.model("Prelec", choice_rule="relative", parameters={"delta": 1, "alpha": 1, "sensitivity": 12})


@pytest.fixture(scope="module")
def in_percent(tmp_path_factory):
    frame = two_people().query("subject == 's0'")
    frame = frame.assign(p=(100 * frame["p"]).round(), response=(100 * frame["response"]).round())
    bw.fit(frame, "LILO", rounding=False, **QUICK).save(path := tmp_path_factory.mktemp("percent") / "fit.nc")
    return bw.load(path)


def test_a_design_is_on_the_scale_of_the_fitted_trials(in_percent):
    expected = in_percent.predict(pd.DataFrame({"p": [1, 50]}))["prediction"]
    assert expected[0] < 0.1
    with pytest.warns(bw.BayesweightWarning, match="read as percent"):
        assert in_percent.predict(pd.DataFrame({"p": [1]}))["prediction"][0] == expected[0]
    with pytest.warns(bw.BayesweightWarning, match="read as proportion"):
        assert in_percent.predict(pd.DataFrame({"p": [0.01, 0.5]}))["prediction"].equals(expected)
    assert bw.simulate(in_percent, pd.DataFrame({"subject": "s0", "p": [1]})).frame["p"].item() == 0.01
    one, two = (
        in_percent.log_likelihood(pd.DataFrame({"subject": "s0", "p": p, "response": 5})) for p in ([1], [1, 9])
    )
    assert one[0] == pytest.approx(two[0])


def test_its_own_frame_and_values_with_a_sign_need_no_warning(in_percent):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bw.BayesweightWarning)
        assert in_percent.predict(in_percent.trials.frame).equals(in_percent.predict())
        assert in_percent.predict(pd.DataFrame({"p": ["1%"]}))["prediction"].item() < 0.1


def test_percents_for_a_fit_in_proportions_get_a_warning(lilo):
    with pytest.warns(bw.BayesweightWarning, match="read as percents, although"):
        lilo.predict(pd.DataFrame({"subject": "c", "p": [1, 50]}))


@pytest.mark.parametrize(
    "answers",
    [{"n": 5, "rate_b": [np.nan, 0.2]}, {"n": np.nan, "n_b": np.nan}, {"chose_b": [None, "?"]}, {"n": 2, "n_b": 7}],
)
def test_answers_in_a_design_are_ignored(answers):
    fit = bw.fit(CANDIDATES.assign(subject="a", n=10, n_b=4), GAMMA_ALONE, **QUICK)
    design = CANDIDATES[:2].assign(subject="a").set_axis(["x", "x"])
    assert fit.predict(design.assign(**answers)).equals(fit.predict(design))
    assert len(bw.simulate(fit, design.assign(**answers))) == 2


def test_adaptive_records_what_was_shown_whatever_the_index(tmp_path):
    candidates = CANDIDATES.assign(picture=range(24), trial="x", n=20, rate_b=0.25).set_axis([0] * 24)
    live = bw.Adaptive(candidates, GAMMA_ALONE)
    offered = live.next()
    shown = [offered, candidates.iloc[5].rename(9), dict(offered) | {"b_high": 77}, dict(offered) | {"rt": 0.4}]
    for row, answer in zip(shown, [1, 0, 1, 0]):
        live.update(row, answer)
    frame = live.trials.frame
    assert frame["b_high"].tolist() == [offered["b_high"], CANDIDATES["b_high"][5], 77, offered["b_high"]]
    assert repr(live.trials).startswith("<Trials: 4 ") and frame["rt"][3] == 0.4
    assert frame["trial"].tolist() == [1, 2, 3, 4] and set(frame["trial_in_file"]) == {"x"}
    live.save(tmp_path / "run.json")
    assert bw.Adaptive(candidates, GAMMA_ALONE).resume(tmp_path / "run.json").trials.frame.equals(frame)
    with pytest.raises(bw.BayesweightError, match="call on loss"):
        live.update(dict(offered) | {"b_low": -5}, 1)
    assert len(live) == 4


def test_adaptive_learns_from_a_stimulus_that_is_no_candidate_as_from_one_that_is():
    everything, without = (bw.Adaptive(own, GAMMA_ALONE) for own in (CANDIDATES, CANDIDATES[:12]))
    for live in (everything, without):
        for _, row in CANDIDATES[12:18].iterrows():
            live.update(row, row["b_p"] < 0.5)
    first, second = (live.summary()["gamma_gain"].item() for live in (everything, without))
    assert first == pytest.approx(second, rel=1e-3)


def test_adaptive_keeps_the_scale_and_the_labels_of_its_candidates():
    live = bw.Adaptive(CANDIDATES.assign(b_p=100 * CANDIDATES["b_p"], picture=range(24)), GAMMA_ALONE)
    row = live.next()
    assert isinstance(row["picture"], int)
    row["b_p"] = 1
    live.update(row, 1)
    assert live.trials.frame["b_p"].item() == 0.01


@pytest.mark.parametrize("spoil", [str, lambda text: text.replace("\n", ",\n"), lambda text: text.replace(",", ";")])
def test_plan_writes_the_candidates_as_they_were(tmp_path, spoil):
    text = "P,code,item,label,wait,left\n10,007,1.1,=1+1,-5,True\n50%,008,1.10,NA,250,False\n90,009,1.2,b,,True\n"
    (tmp_path / "in.csv").write_text(spoil(text))
    command = ["plan", str(tmp_path / "in.csv"), "--model=LILO", "--trials=3", "--no-repeat", f"--out={tmp_path}/out"]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert sorted((tmp_path / "out.csv").read_text().splitlines()) == [
        "10,007,1.1,'=1+1,-5,True",
        "50,008,1.10,NA,250,False",
        "90,009,1.2,b,,True",
        "p,code,item,label,wait,left",
    ]
    first = min(json.loads((tmp_path / "out.json").read_text()), key=lambda own: own["p"])
    assert first == {"p": 10, "code": "007", "item": "1.1", "label": "=1+1", "wait": -5, "left": True}


@pytest.fixture
def planned(monkeypatch):
    """The trials of the one study that `power` would fit."""
    studies = []
    monkeypatch.setattr(power_module, "_outcome", lambda *arguments: studies.append(arguments[-1][0]) or (True, True))

    def call(design, subjects=6, parameters=None, formula="~ cond"):
        model = bw.model("LILO", formulas={"gamma": formula})
        contrast = ("gamma", {"cond": "b"}, {"cond": "a"})
        bw.power(design, model, contrast, subjects=subjects, studies=1, parameters=parameters, executor=1)
        return studies[-1].trials

    return call


def in_conditions(design):
    return pd.concat([design.assign(cond="a"), design.assign(cond="b")], ignore_index=True)


ESTIMATES = in_conditions(pd.DataFrame({"p": np.arange(1, 20) / 20}))


def test_power_keeps_groups_in_their_proportions(planned):
    arms = ["a"] * 12 + ["b"] * 6
    design = pd.concat(ESTIMATES[:19].assign(subject=n, cond=arm, age=n % 6) for n, arm in enumerate(arms))
    people = planned(design, 9, formula="~ cond + age").frame.drop_duplicates("subject")
    assert people["cond"].value_counts().to_dict() == {"a": 6, "b": 3} and people["age"].mean() == pytest.approx(
        2.67, 0.1
    )
    with pytest.raises(bw.BayesweightError, match="nobody whose 'cond' is b"):
        planned(design.query("subject < 13"), 3)


def test_power_makes_people_alike_only_if_asked(planned):
    truths = {"gamma": 0.7, "gamma:cond[T.b]": 0.2}
    with pytest.warns(bw.BayesweightWarning, match="differ by an sd of 0.3, 0.3"):
        people = planned(ESTIMATES, 200, truths).truth.summary()
    assert [np.log(people["gamma"]).std(), people["gamma:cond[T.b]"].std()] == pytest.approx([0.3, 0.3], abs=0.05)
    assert np.ptp(planned(ESTIMATES, 6, truths | {"gamma_spread": 0}).truth.summary()["gamma"]) < 1e-9


@pytest.mark.parametrize("as_design", [bw.read_trials, lambda frame: frame])
def test_power_simulates_answers_as_they_are_recorded(planned, as_design):
    coarse = planned(as_design(ESTIMATES.assign(response=np.round(ESTIMATES["p"] * 4) / 4)))
    assert coarse.resolution == 0.25 and set(coarse.frame["response"] * 4 % 1) == {0}

    counted = planned(as_design(in_conditions(CANDIDATES).assign(n=10, rate_b=0.5))).frame
    assert counted["n_b"].between(1, 9).any() and set(counted["n"]) == {10}

    prices = ESTIMATES.assign(high=100, low=0, ce_lower=ESTIMATES["p"] * 100 // 20 * 20)
    bounded = planned(as_design(prices.assign(ce_upper=prices["ce_lower"] + 20))).frame
    ends = set(map(tuple, bounded[["ce_lower", "ce_upper"]].round(6).to_numpy()))
    assert ends == {(-np.inf, 20), (20, 40), (40, 60), (60, 80), (80, np.inf)}

    lines = pd.DataFrame({"row": range(1, 9), "a_high": 100, "a_p": 0.4, "a_low": 0, "b_high": range(10, 90, 10)})
    lines = in_conditions(lines.assign(b_p=1, b_low=lines["b_high"], chose_b=1 * (lines["row"] > 4)))
    lists = planned(as_design(lines), 20).frame.groupby(["subject", "cond"])["chose_b"]
    assert lists.is_monotonic_increasing.all()
