"""ArviZ's LOO tools, against the same quantities by NumPy."""

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from helpers import quick_lilo, two_people
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import bayesweight as bw


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_repeated_choices_are_paired_by_problem():
    design = bw.simulate("LILO", task="choice", subjects=1, trials=30).frame.drop(columns="subject")
    repeated = pd.concat([design.assign(number=range(30))] * 3).sample(frac=1, random_state=0)
    model = bw.model("LILO", choice_rule="contrast")
    trials = bw.simulate(model, repeated, subjects=2)
    idata, frame = bw.fit(trials, model, method="map").idata, trials.frame
    rates = frame.groupby(["subject", "number"], sort=False)["chose_b"].mean().to_numpy()
    assert_allclose(idata["observed_data"]["chose_b"], rates)
    assert_array_equal(idata["observed_data_by_trial"]["chose_b"], frame["chose_b"])
    single = pd.DataFrame(idata["posterior_predictive_by_trial"]["chose_b"][0].T)
    replicated = single.groupby([frame["subject"], frame["number"]], sort=False).mean().to_numpy().T
    expected = np.sum(softmax(-idata["log_likelihood"]["chose_b"][0].to_numpy(), axis=0) * replicated, axis=0)
    assert np.median(np.abs(arviz_stats.loo_expectations(idata)[0].to_numpy() - expected)) < 0.005
    error = arviz_stats.loo_metrics(idata, kind="mae", round_to=4).mean
    assert error == pytest.approx(np.abs(rates - expected).mean(), abs=0.01)
    assert arviz_stats.loo_pit(idata)["chose_b"].shape == (60,)


@pytest.mark.slow
def test_a_large_study_has_a_replicate_for_every_draw():
    idata = bw.fit(two_people(count=4000), "LILO", rounding=False, method="map", draws=3800).idata
    assert (
        idata["posterior_predictive"]["response"].shape == idata["log_likelihood"]["response"].shape == (1, 3800, 8000)
    )


def test_loo_pit_is_uniform_under_the_true_model():
    values = arviz_stats.loo_pit(quick_lilo(two_people()).idata)["response"].to_numpy()
    assert_allclose(np.quantile(values, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.07)
