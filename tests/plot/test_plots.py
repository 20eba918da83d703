import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.plot.selection import quartiles

CURVES = ["resources", "prior", "weighting", "bias", "variability", "decomposition", "ppc"]


@pytest.fixture(scope="module", params=["estimation", "pricing", "choice"])
def awkward(request):
    """A fit in each task, with a label that is broken mathematics to matplotlib."""
    frame = bw.simulate("GaussianP+BoundedLOE", task=request.param, subjects=2, trials=30).frame
    return bw.fit(bw.read_trials(frame.replace({"sim1": r"$\oops^$"})), "GaussianP+BoundedLOE", draws=50, method="map")


@pytest.mark.parametrize("subject", [None, r"$\oops^$"])
def test_every_plot_takes_and_returns_labelled_axes(awkward, subject):
    for name in CURVES:
        figure, ax = plt.subplots()
        assert getattr(bw.plot, name)(awkward, subject=subject, ax=ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel() and ax.lines
        figure.canvas.draw()
    assert all(ax.get_ylabel() for ax in bw.plot.ppc(awkward, subject=subject))


def test_the_group_line_is_the_median_over_subjects(free):
    assert_allclose(bw.plot.resources(free).lines[0].get_ydata(), free.curves().resources.median("subject"))


def test_the_comparison_shows_the_tables_numbers(free, lilo):
    table = bw.compare({"$free^$": free, "lilo": lilo}, criteria=["aicc"])
    ax = bw.plot.comparison(table)
    ax.figure.canvas.draw()
    assert_allclose([bar.get_width() for bar in ax.patches], table["delta_aicc"])


def test_missing_curves_and_subjects_are_explained(lilo):
    with pytest.raises(bw.BayesweightError, match="LILO has no prior"):
        bw.plot.prior(lilo)
    for draw in (bw.plot.bias, bw.plot.variability, bw.plot.ppc):
        with pytest.raises(bw.BayesweightError, match="No subject 'zed'"):
            draw(lilo, subject="zed")


def test_only_mean_weights_are_said_not_to_identify_the_encoding(awkward):
    def said(fit):
        return ["not identified" in text for text in (" ".join(fit.warnings), bw.plot.resources(fit).get_title())]

    assert said(awkward) == [False, False]
    if awkward.trials.task == "choice":
        assert all(said(bw.fit(awkward.trials, awkward.model.name, choice_weight="mean", draws=50, method="map")))


def test_titles_say_what_is_shown_and_captions_how(free):
    axes = [getattr(bw.plot, name)(free) for name in CURVES[:-1]]
    assert len({ax.get_title() for ax in axes}) == len(axes)
    assert all("Median" in text.get_text() and "IQR" in text.get_text() for ax in axes for text in ax.texts)


def test_the_band_of_a_median_curve_holds_peoples_own_uncertainty():
    """Four people with the same three answers agree exactly, and yet little is known of any of them."""
    one = pd.DataFrame({"p": [0.1, 0.5, 0.9], "response": [0.14, 0.52, 0.83]})
    fit = bw.fit(pd.concat([one.assign(subject=own) for own in "abcd"]), "FreeP+FreeE", method="map")
    median, quartiles = (np.log(own.get_paths()[0].vertices) for own in bw.plot.resources(fit).collections[:2])
    heights = [np.ptp(own[np.isclose(own[:, 0], np.log(0.5)), 1]) for own in (quartiles, median)]
    assert heights[0] < 0.01 and heights[1] > 0.5


def test_plots_follow_the_users_settings(lilo):
    settings = {
        "font.size": 20,
        "lines.linewidth": 4,
        "axes.prop_cycle": "cycler(color=['red'])",
        "figure.figsize": (7, 2),
    }
    with matplotlib.rc_context(settings):
        ax = bw.plot.weighting(lilo)
        curve = next(line for line in ax.lines if line.get_label() == "LILO")
        assert (curve.get_color(), curve.get_linewidth(), ax.title.get_fontsize()) == ("red", 4, 20)
        assert tuple(ax.figure.get_size_inches()) == (7, 2)
        bw.plot.weighting(lilo, color="green", label="Patients", ax=ax)
        assert [line.get_color() for line in ax.lines if line.get_label() == "Patients"] == ["green"]


def test_gains_and_losses_differ_by_more_than_colour():
    fit = bw.fit(bw.simulate("LILO", task="choice", subjects=1, trials=30), "LILO", method="map", draws=50)
    lines = [line for line in bw.plot.weighting(fit, color="black").lines if line.get_label().startswith("LILO")]
    assert len({line.get_linestyle() for line in lines}) == 2


@pytest.mark.slow
def test_the_median_of_people_who_are_barely_measured_lies_between_their_quartiles():
    """Their posterior means are all far above it, as the posteriors are skewed."""
    trials = bw.simulate("Linear", task="choice", subjects=6, trials=12)
    ax = bw.plot.prior(bw.fit(trials, "FreeP+UniformE", method="svi", steps=50))
    (p, median), band = ax.lines[0].get_data(), ax.collections[1].get_paths()[0].vertices
    ends = pd.Series(band[:, 1]).groupby(band[:, 0]).agg(["min", "max"]).loc[p]
    assert np.all((ends["min"] < median) & (median < ends["max"]))


def test_quartiles_are_those_of_numpy_whoever_is_missing():
    values = np.random.default_rng(0).normal(size=(3, 9, 6))
    values[0, :4], values[1, 1:], values[:, :, 0] = np.nan, np.nan, np.nan
    with pytest.warns(RuntimeWarning, match="All-NaN"):
        expected = np.nanquantile(values, [0.5, 0.25, 0.75], axis=1)
    np.testing.assert_allclose(quartiles(xr.DataArray(values, dims=("draw", "subject", "p"))), expected)


def test_listed_subjects_get_a_line_each(free):
    for subjects in (["d", 7], np.array(["d", "007"])):
        ax = bw.plot.resources(free, subject=subjects)
        assert [line.get_label() for line in ax.lines] == ["d", "007"]
        assert_allclose([line.get_ydata() for line in ax.lines], free.curves().resources.sel(subject=["d", "007"]))
    total = bw.plot.decomposition(free, subject=["c", "d"]).lines[-1].get_ydata()
    assert_allclose(total, free.curves().bias.sel(subject=["c", "d"]).median("subject"))
    for name in [*CURVES, "adaptation"]:
        assert np.ravel(getattr(bw.plot, name)(free, subject=["c", "d"]))[0].lines


def test_a_tied_curve_is_drawn_once_and_a_domain_can_be_chosen():
    trials = bw.simulate("LILO", task="choice", subjects=1, trials=30)
    apart = bw.fit(trials, "LILO", method="map", draws=50)
    ties = {"gamma_loss": "gamma_gain", "intercept_loss": "intercept_gain"}
    tied = bw.fit(trials, "LILO", parameters=ties, method="map", draws=50)

    def curves(fit, **options):
        lines = bw.plot.weighting(fit, **options).lines
        return {line.get_label(): line.get_ydata() for line in lines if line.get_label().startswith("LILO")}

    assert list(curves(tied)) == ["LILO, gains and losses"]
    ((label, weights),) = curves(apart, domain="loss").items()
    assert label == "LILO, losses"
    assert_allclose(weights, apart.curves().weight.sel(domain="loss").squeeze())


def test_a_sharp_peak_leaves_room_for_the_rest_and_no_curve_is_clipped(estimates):
    sharp = {"prior_mean": 0.5, "prior_sd": 0.01}
    fit = bw.fit(estimates, "GaussianP+PriorMatchedE", parameters=sharp | {"prior_sd": 0.08}, method="map")
    ax = bw.plot.resources(fit)
    assert 0 < ax.get_ylim()[0] < ax.lines[0].get_ydata().min()

    ax = bw.plot.prior(bw.fit(estimates, "GaussianP+UniformE", parameters=sharp, method="map"))
    assert 39 < ax.lines[0].get_ydata().max() < ax.get_ylim()[1]
    flat_density = (ax.transScale + ax.transLimits).transform((0, 1))[1]
    assert flat_density > 0.2
