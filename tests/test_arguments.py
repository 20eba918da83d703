"""Plausible mistakes get an error that names them."""

import numpy as np
import pytest
from helpers import quick_lilo, two_people

import bayesweight as bw


@pytest.fixture(scope="module")
def fit():
    return quick_lilo(two_people(), "~ cond")


MISTAKES = {
    "one value for 'cond'": lambda fit: fit.summary(at={"cond": ["a", "b"]}),
    "at must be a dict": lambda fit: bw.plot.weighting(fit, at="cond"),
    "first must be a dict": lambda fit: fit.contrast("gamma", "b", "a"),
    "by_subject='loo'": lambda fit: bw.bootstrap(bw.compare([fit], criteria=["aicc"])),
    "subjects in rows": lambda fit: bw.bootstrap(fit.summary()),
    "fit must be a Fit, not a dict": lambda fit: bw.plot.bias({"lilo": fit}),
    "fit must be a Fit, not a Trials": lambda fit: bw.adaptation_curves(fit.trials),
    "difference must be a Dataset": lambda fit: bw.plot.contrast(fit),
    "result must be a Recovery": lambda fit: bw.plot.recovery(fit),
    "p must be a list of probabilities": lambda fit: fit.curves("group"),
    "spread must be a number": lambda fit: bw.simulate("LILO", spread=[0.1, 0.2]),
    "parameters must be a dict": lambda fit: bw.simulate("LILO", parameters=[0.6]),
    "gamma must be a number": lambda fit: bw.simulate("LILO", parameters={"gamma": "Normal(0, 1)"}),
    "subjects must be a whole number": lambda fit: bw.simulate("LILO", subjects=np.array([1, 2])),
    "target_accept must be a number": lambda fit: bw.fit(fit.trials, "LILO", method="nuts", target_accept="0.9"),
    "No subject '3' among 's0', 's1'": lambda fit: bw.plot.bias(fit, subject=3),
    "names nobody": lambda fit: bw.plot.bias(fit, subject=[]),
    "path must be text or a path": lambda fit: fit.save(None),
}


@pytest.mark.parametrize(("message", "call"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_is_named(message, call, fit):
    with pytest.raises(bw.BayesweightError, match=message):
        call(fit)


def test_arrays_and_tuples_serve_as_lists(fit):
    for subjects in (fit.trials.frame["subject"].unique()[:1], ("s0",), np.array(["s0"])):
        assert fit.trials.subset(subjects=subjects).subjects == ["s0"]
