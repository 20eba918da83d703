"""Seeded properties of counts, price lists, intervals and coded answers: all is read back, or else counted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesweight as bw

GAMBLE = {"b_high": 10, "b_p": 0.5, "b_low": 0}
SURE = {"a_high": 4, "a_low": 4, "a_p": 1}
LINES = pd.DataFrame({"row": range(1, 7), "a_high": range(8, 2, -1), "a_low": range(8, 2, -1), "a_p": 1, **GAMBLE})


def read_back(frame, folders, **options):
    frame.to_csv(path := folders.mktemp("round-trip") / "study.csv", index=False)
    return bw.read_trials(path, **options)


def left_out(trials):
    return sum(int(note.split()[2]) for note in trials.notes if note.startswith("Left out"))


def with_gaps(values, first):
    """The first is always there, since a study with no answer is an error."""
    return st.lists(st.none() | values, max_size=12).map(lambda rest: [first, *rest])


@given(with_gaps(st.integers(1, 40).flatmap(lambda n: st.tuples(st.just(n), st.integers(0, n))), (5, 2)), st.booleans())
def test_counts_and_rates(tmp_path_factory, rows, as_rate):
    n, n_b = np.array([row or (3, np.nan) for row in rows], float).T
    frame = pd.DataFrame(
        {"subject": "s", **SURE, **GAMBLE, "n": n} | ({"rate_b": n_b / n} if as_rate else {"n_b": n_b})
    )
    trials, kept = read_back(frame, tmp_path_factory), ~np.isnan(n_b)
    np.testing.assert_array_equal(trials.frame["n"], n[kept])
    np.testing.assert_allclose(trials.frame["chose_b"], (n_b / n)[kept])
    assert len(trials.frame) + left_out(trials) == len(frame)


@pytest.mark.parametrize("form", ["switch point", "a row a line", "a column a line"])
@given(switches=with_gaps(st.integers(1, 7), 3))
def test_price_lists(tmp_path_factory, form, switches):
    people = pd.DataFrame({"subject": [f"s{index}" for index in range(len(switches))], "first_b": switches})
    lines = people.merge(LINES[["row"]], how="cross")
    lines["chose_b"] = (lines["row"] >= lines["first_b"]).astype(float).where(lines["first_b"].notna())
    wide = lines.pivot(index="subject", columns="row", values="chose_b").add_prefix("line_").reset_index()
    frame, options = {
        "switch point": (people, {"switch": "first_b"}),
        "a row a line": (lines[["subject", "chose_b"]], {"columns": {"row": "#row", "switch_list": 1}}),
        "a column a line": (wide, {"wide": "line_{row}", "columns": {"switch_list": 1}}),
    }[form]
    trials, shown = read_back(frame, tmp_path_factory, problems=LINES, **options), ["subject", "a_high", "chose_b"]
    expected = lines.dropna().merge(LINES)
    assert sorted(trials.frame[shown].to_numpy().tolist()) == sorted(expected[shown].to_numpy().tolist())
    assert left_out(trials) == switches.count(None) * (1 if form == "switch point" else len(LINES))


@given(with_gaps(st.tuples(st.none() | st.integers(1, 4), st.none() | st.integers(4, 9)), (2, 5)))
def test_prices_between_two_amounts(tmp_path_factory, rows):
    ends = pd.DataFrame([row or (None, None) for row in rows], columns=["ce_lower", "ce_upper"], dtype=float)
    trials = read_back(ends.assign(subject="s", high=10, p=0.5, low=0), tmp_path_factory)
    found = trials.frame[list(ends)].replace([-np.inf, np.inf], np.nan)
    np.testing.assert_array_equal(found, ends.dropna(how="all"))
    assert len(trials) + left_out(trials) == len(ends)


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12), st.integers(0, 4)), max_size=20))
def test_coded_answers_of_people_whose_numbers_restart(tmp_path_factory, rows):
    frame = pd.DataFrame([(1, 11, 1), (11, 1, 3), (1, 1, 2), (1, 1, 4), *rows], columns=["lab", "seat", "key"])
    columns = {"subject": ["lab", "seat"], "chose_b": "key", **SURE, **GAMBLE}
    trials = read_back(frame, tmp_path_factory, columns=columns, b_label=[1, 2], a_label=[3, 4], missing=[0])
    answered = frame[frame["key"] > 0]
    assert trials.frame["chose_b"].tolist() == (answered["key"] <= 2).tolist()
    people = pd.factorize(pd.MultiIndex.from_frame(answered[["lab", "seat"]]))[0]
    np.testing.assert_array_equal(pd.factorize(trials.frame["subject"])[0], people)
    assert len(trials) + left_out(trials) == len(frame)


@given(st.lists(st.lists(st.none() | st.integers(5, 95), min_size=3, max_size=3), max_size=6))
def test_rounds_with_several_columns_each(tmp_path_factory, people):
    guesses = np.array([[20, 50, 80], *people], float)
    frame = pd.DataFrame({"participant.code": [f"s{index}" for index in range(len(guesses))]})
    for index, own in enumerate(guesses.T):
        frame[f"dots.{index + 1}.player.p"], frame[f"dots.{index + 1}.player.guess"] = 25 * (index + 1), own
    columns = {"subject": "participant.code", "response": "guess"}
    trials = read_back(frame, tmp_path_factory, wide="dots.{round}.player.{}", columns=columns)
    expected = [(f"s{who}", (at + 1) / 4, own / 100) for (who, at), own in np.ndenumerate(guesses) if own > 0]
    assert sorted(trials.frame[["subject", "p", "response"]].itertuples(index=False, name=None)) == expected
    assert len(trials) + left_out(trials) == guesses.size
