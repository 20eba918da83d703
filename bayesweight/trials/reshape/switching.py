"""`switch`: a price list that was kept as the first line at which B was chosen, made into a row for each line."""

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError
from bayesweight.trials.columns import derived
from bayesweight.trials.numbers import is_blank, listed, matching, parse_columns
from bayesweight.trials.options import Reading
from bayesweight.trials.raw import RawTable
from bayesweight.trials.reshape.joining import Join

ANSWER = "chose_b"


def _line_numbers(join: Join, header: str | None, lists: pd.Series) -> pd.Series:
    """The problems' own, or else their places in each list."""
    if header is None:
        return lists.groupby(pd.factorize(lists)[0]).cumcount() + 1
    numbers = pd.to_numeric(join.problems.fields[header], errors="coerce")
    if (numbers % 1 != 0).any():
        raise BayesweightError(f"{join.problems.name}: column {header!r} must number each list's lines.")
    join.require_unique([*join.shared, header])
    return numbers.astype(int)


def _labels(join: Join, options: Reading) -> np.ndarray:
    """Of each row's list. One that a person met again gets a number."""
    table = join.table
    names = pd.Series([":".join(own) or "list" for own in table.fields[list(join.shared.values())].to_numpy()])
    people = derived.people_of(table, options.stated, options.decimal)[-1].to_numpy()
    before = names.groupby([people, names]).cumcount()
    return np.asarray(names.where(before == 0, names + " (" + (before + 1).astype(str) + ")"), object)


def expand_switches(table: RawTable, problems: RawTable, options: Reading) -> None:
    assert options.switch
    headers, sources = derived.resolve(table, {"switch": options.switch}, options.decimal)
    texts = derived.texts_of(table, "switch", headers["switch"], options.decimal)
    behind = sources["switch"] if texts.name in table.computed else [texts.name]
    table.require_computed(behind)
    missed = np.any(
        [is_blank(texts), *(matching(table.fields[own], listed(options.missing)) for own in behind)], axis=0
    )
    (points,) = parse_columns(texts.to_frame(), set(), options.decimal, table.delimiter, table.name).values()
    numbering = problems.header("row") or problems.header("line")
    join = Join.of(table, problems, but=numbering)
    wanted, lists = join.keys()
    numbers = _line_numbers(join, numbering, lists)
    lines = {key: numbers[[own == key for own in lists]].sort_values() for key in set(wanted)}
    shown = [lines[key] for key in wanted]
    for place, (row, point, own) in enumerate(zip(texts.index, points, shown)):
        if not missed[place] and point not in (*own, own.iloc[-1] + 1):
            table.too_long[row] = (
                f"{options.switch} is {texts[row][:40]!r}, but the lines are {own.iloc[0]} to {own.iloc[-1]}, "
                f"and {own.iloc[-1] + 1} means never"
            )
        if missed[place] or row in table.too_long:  # It stays one row, to be counted as such.
            shown[place] = own[:1]
    if derived.SWITCH_LIST not in table.fields:
        table.add(derived.SWITCH_LIST, _labels(join, options))
    table.repeat(times := np.array([len(own) for own in shown]))
    join.add_stimuli(np.concatenate([own.index for own in shown]))
    chosen = np.where(np.concatenate(shown) >= points.repeat(times), "1", "0")
    table.add(ANSWER, np.where(missed.repeat(times), "", chosen))
