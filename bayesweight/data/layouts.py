"""The layouts of published data sets, recognised by their headers."""

from dataclasses import dataclass, field
from math import comb

import pandas as pd

from bayesweight.data.fields import (
    field_text,
    header_key,
    numbers_or_text,
    plain_code,
    truth_number,
)
from bayesweight.data.form import MOST_OUTCOMES, pair_names
from bayesweight.data.raw import RawTable
from bayesweight.data.sources import read_file
from bayesweight.data.tabulating import Request, enforce_size
from bayesweight.errors import BayesweightError

# The lotteries of the Choice Prediction Competitions, expanded into their outcomes.

SHAPES = ("symm", "r-skew", "l-skew")


def lottery(mean: float, shape: str, count: int) -> list[tuple[float, float]]:
    """(outcome, chance) pairs. A ValueError says what is wrong."""
    if count == 1:
        return [(mean, 1.0)]
    if not 1 < count < MOST_OUTCOMES:
        raise ValueError(
            f"must be from 1 to {MOST_OUTCOMES - 1}, as a gamble has at most {MOST_OUTCOMES} "
            "outcomes"
        )
    if shape.casefold() == "symm":
        return [
            (mean + j - (count - 1) / 2, comb(count - 1, j) / 2 ** (count - 1))
            for j in range(count)
        ]

    side = {"r-skew": 1, "l-skew": -1}.get(shape.casefold())
    if side is None:
        raise ValueError(f"is over 1, but the shape {shape!r} is not Symm, R-skew or L-skew")
    return [
        (mean + side * (2**i - count - 1), 0.5 ** min(i, count - 1)) for i in range(1, count + 1)
    ]


def _gamble(high: str, chance: str, low: str, shape: str, count: str) -> list[str]:
    try:
        mean = float(high.replace(",", "."))
        p = float(chance.replace(",", "."))
        other = float(low.replace(",", "."))
        size = float(count.replace(",", "."))
    except ValueError:
        raise ValueError("belongs to a gamble with a field that is not a number") from None
    if not size.is_integer():
        raise ValueError("is not a whole number")
    pairs = [(outcome, p * share) for outcome, share in lottery(mean, shape, int(size))]
    pairs.append((other, round(1 - p, 14)))
    fields = []
    for pair in pairs:
        if pair[1]:
            for number in pair:
                fields.append(field_text(number))
    return fields


def expand_lotteries(table: RawTable, option: str) -> dict[int, tuple[str, str]]:
    """Add the columns that list one option's outcomes, and return the faults by row."""
    # CPC15's own files have one lottery, which is B's.
    unlettered = "" if option == "b" else option
    count = table.header(f"lotnum{option}") or table.header(f"lotnum{unlettered}")
    shape = table.header(f"lotshape{option}") or table.header(f"lotshape{unlettered}")
    given = table.fields[[table.header(f"{key}{option}") for key in ("h", "ph", "l")]]
    given = given.assign(
        shape=table.fields[shape] if shape else "", count=table.fields[count] if count else "1"
    )
    if not shape and (pd.to_numeric(given["count"], errors="coerce") > 1).any():
        raise BayesweightError(
            f"{table.name} has lotteries in {count}, but no LotShape column to expand them by."
        )
    if not count and given["shape"].str.casefold().isin(SHAPES).any():
        raise BayesweightError(
            f"{table.name} has lotteries in {shape}, but no LotNum{option.upper()} for their sizes."
        )

    which, distinct = pd.MultiIndex.from_frame(given).factorize()
    rows = []
    faults: dict[int, tuple[str, str]] = {}
    for number, fields in enumerate(distinct):
        try:
            rows.append(_gamble(*fields))
        except ValueError as error:
            rows.append(["0", "1"])
            faults |= dict.fromkeys(
                given.index[which == number], (str(count or given.columns[0]), str(error))
            )

    listed = pd.DataFrame(
        [row + [""] * (max(map(len, rows)) - len(row)) for row in rows], dtype=object
    )
    enforce_size(
        len(given),
        table.fields.shape[1] + listed.shape[1],
        f"{table.name}, with its lotteries expanded,",
    )
    for place, name in enumerate(
        name for pair in pair_names(f"{option}_", listed.shape[1] // 2) for name in pair
    ):
        table.add(name, listed[place].to_numpy()[which])
    return faults


_GAMBLES = {
    "a_high": "ha",
    "a_p": "pha",
    "a_low": "la",
    "b_high": "hb",
    "b_p": "phb",
    "b_low": "lb",
}
_ZHANG = {
    "estimation": {"p": "ptrue", "response": "preported"},
    "pricing": {"p": "ptrue", "high": "x1", "low": "x2", "ce": "ce"},
}
_ZHANG_CODES = {"estimation": 1, "pricing": 2}
_PAPER_FILTER = {"amb": 0, "corr": 0, "lotnum": 1, "lotnuma": 1, "lotnumb": 1}
_SHAPES = ("lotshape", "lotshapea", "lotshapeb")
FILTERED = (
    "outside the paper's filter (Amb = 0, Corr = 0, LotNum = 1); outcomes='all' keeps the lotteries"
)
OTHER_TASK = "the other task"
LAYOUT_HEADERS = frozenset(["task", "problem", "gameid", *_PAPER_FILTER])


@dataclass
class Layout:
    """What a recognised layout settles. Recognising one also edits the table to suit."""

    name: str = ""
    task: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)
    faults: dict[int, tuple[str, str]] = field(default_factory=dict)


def _has(table: RawTable, *keys: str) -> bool:
    return all(table.header(key) for key in keys)


def _headers(table: RawTable, keys: dict[str, str]) -> dict[str, str]:
    headers = {name: table.header(key) for name, key in keys.items()}
    return {name: header for name, header in headers.items() if header}


def _codes(table: RawTable, header: str, layout: Layout) -> pd.Series:
    texts = table.fields[header]
    as_numbers = {text: truth_number(plain_code(text)).replace(",", ".") for text in texts.unique()}
    codes = pd.to_numeric(texts.map(as_numbers), errors="coerce")
    layout.faults |= {row: (header, "is not a number") for row in codes.index[codes.isna()]}
    return codes


def _relabel(table: RawTable, header: str, labels: object) -> None:
    table.fields = table.fields.rename(columns={header: "number_in_file"}).assign(subject=labels)


def is_problem_list(table: RawTable) -> bool:
    return _has(table, "problem", "ha", "pha") and not any(
        map(table.header, ["choice", "b", "choseb"])
    )


def _is_zhang(table: RawTable) -> bool:
    return _has(table, "subject", "ptrue", "preported") and "#" in str(table.header("subject"))


def _is_cpc15(table: RawTable) -> bool:
    return _has(table, "subject", "problem", "choice", "pha", "la", "hb", "phb", "lb")


def depends_on_its_file(table: RawTable) -> bool:
    return _is_zhang(table) or _is_cpc15(table)


def apply_layout(
    table: RawTable, task: str | None, outcomes: str | None, ambiguous: bool
) -> Layout:
    if _is_zhang(table):
        return _zhang(table, task)
    raw = _has(table, "subjid", "b", *_GAMBLES.values())
    if _is_cpc15(table) and not raw:
        return _cpc15(table, ambiguous)
    renamed = _has(table, *_GAMBLES.values()) and any(map(table.header, [*_PAPER_FILTER, *_SHAPES]))
    # A frame of ours keeps those columns beside its outcomes.
    if raw or (renamed and "a_x1" not in table.fields):
        named = {"subject": "subjid", "chose_b": "b"} if raw or not table.header("choice") else {}
        layout = Layout(
            "Choice Prediction Competition, raw", "choice", _headers(table, named | _GAMBLES)
        )
        kept = _with_hidden_chances(table, layout, ambiguous)
        if outcomes == "all":
            return _with_lotteries(table, layout, kept)
        return _without_lotteries(table, layout, kept)
    if _has(table, "subjid", "gain", "loss", "cert", "gamble"):
        return _even_gambles(table)
    return Layout()


def _even_gambles(table: RawTable) -> Layout:
    """A sure amount, or a gain and a loss at even odds. The loss is given without its sign."""
    named = _headers(
        table,
        {
            "subject": "subjid",
            "a_high": "cert",
            "a_low": "cert",
            "b_high": "gain",
            "chose_b": "gamble",
        },
    )
    return Layout(
        "hBayesDM, risk",
        "choice",
        named | {"a_p": "1", "b_p": "0.5", "b_low": f"-abs(`{table.header('loss')}`)"},
    )


def _zhang(table: RawTable, task: str | None) -> Layout:
    layout = Layout("Zhang, Ren & Maloney (2020)")
    task_header = table.header("task")
    codes = (
        _codes(table, task_header, layout)
        if task_header
        else pd.Series(1, index=table.fields.index)
    )
    unknown = ~codes.isin(_ZHANG_CODES.values())
    layout.faults |= {row: (str(task_header), "is neither 1 nor 2") for row in codes.index[unknown]}
    present = [name for name, code in _ZHANG_CODES.items() if (codes == code).any()]
    if task not in _ZHANG and (task or len(present) != 1):
        raise BayesweightError(
            f"{table.name} holds {' and '.join(present) or 'no'} trials. "
            "Choose with task='estimation' or task='pricing' (--task)."
        )

    layout.task = task or present[0]
    wanted = (codes == _ZHANG_CODES[layout.task]) | unknown
    layout.left_out[OTHER_TASK] = int((~wanted).sum())
    layout.columns = _headers(table, _ZHANG[layout.task])
    unused = ("x1", "x2", "ce") if layout.task == "estimation" else ("preported", "numerosity")
    table.fields = table.fields.loc[
        wanted, [h for h in table.fields if header_key(h) not in unused]
    ]
    if table.path:  # Subject# restarts within and between experiments: the person is the file.
        header = str(table.header("subject"))
        numbers = table.fields[header]
        _relabel(
            table, header, table.stem if numbers.nunique() <= 1 else table.stem + ":" + numbers
        )
    return layout


def _cpc15(table: RawTable, ambiguous: bool) -> Layout:
    layout = Layout("CPC15, reshaped", "choice")
    if not table.header("ha"):
        problems = _problem_list(table)
        index = numbers_or_text(problems.fields[problems.header("problem")])
        wanted = _codes(table, str(table.header("problem")), layout)
        for key in ("ha", "amb", "corr"):
            header = problems.header(key)
            if header and not table.header(key):
                table.fields[header] = wanted.map(dict(zip(index, problems.fields[header]))).fillna(
                    ""
                )
        unlisted = wanted.index[~wanted.isin(index)]
        layout.faults |= {
            r: (str(table.header("problem")), f"is not in {problems.name}") for r in unlisted
        }
    if table.path:  # Subject numbers restart in each experiment.
        header = str(table.header("subject"))
        numbers = table.fields[header]
        _relabel(table, header, (table.stem + ":" + numbers).where(numbers != "", ""))
    layout.columns = _headers(table, {"chose_b": "choice", **_GAMBLES})
    return _without_lotteries(table, layout, _with_hidden_chances(table, layout, ambiguous))


def _with_hidden_chances(table: RawTable, layout: Layout, wanted: bool) -> pd.Series:
    """Give B's ambiguous gambles the range that people saw, from 0 to 1; and return their rows.

    The file holds the true chance, which they were not told. Ambiguous lotteries have no one range.
    """
    # A frame of ours has been through this already.
    if "b_ambiguity" in table.fields:
        return _codes(table, "b_ambiguity", layout) > 0
    header = table.header("amb")
    if not (wanted and header):
        return pd.Series(False, table.fields.index)
    hidden = _codes(table, header, layout) == 1
    size = table.header("lotnumb") or table.header("lotnum")
    if size:
        hidden &= _codes(table, size, layout) == 1
    chance = str(table.header("phb"))
    table.fields = table.fields.assign(**{chance: table.fields[chance].mask(hidden, "0.5")})
    table.add("b_ambiguity", hidden.map({True: "1", False: "0"}).to_numpy())
    return hidden


def _problem_list(table: RawTable) -> RawTable:
    wanted = "problems" + table.stem.casefold().removeprefix("2out")
    if table.path:
        for path in sorted(table.path.parent.iterdir()):
            if path.stem.casefold() == wanted:
                problems = read_file(path, Request({"problem", *_GAMBLES.values()}))[0]
                if is_problem_list(problems):
                    return problems
    raise BayesweightError(
        f"{table.name} has the CPC15 layout but no Ha column. "
        "Add it, or keep the experiment's problemsExp*.txt beside its 2outExp*.txt."
    )


def _without_lotteries(table: RawTable, layout: Layout, ambiguous: pd.Series) -> Layout:
    """Where a lottery's size is not given, its shape shows it."""
    _filtered(table, layout, _PAPER_FILTER, FILTERED, ambiguous)
    for key in _SHAPES:
        if not (table.header(key) and not table.header(key.replace("shape", "num"))):
            continue
        shaped = table.fields[table.header(key)].str.casefold().isin(SHAPES)
        layout.left_out[FILTERED] += int(shaped.sum())
        table.fields = table.fields[~shaped]
    return layout


def _with_lotteries(table: RawTable, layout: Layout, ambiguous: pd.Series) -> Layout:
    _filtered(
        table,
        layout,
        {"amb": 0, "corr": 0},
        "ambiguous or correlated (Amb or Corr is not 0)",
        ambiguous,
    )
    layout.columns = {
        name: header for name, header in layout.columns.items() if name not in _GAMBLES
    }
    if len(table.fields):
        for option in "ab":
            layout.faults |= expand_lotteries(table, option)
    return layout


def _filtered(
    table: RawTable, layout: Layout, wanted: dict[str, int], why: str, ambiguous: pd.Series
) -> Layout:
    """The `ambiguous` rows pass the filter on Amb."""
    keep = pd.Series(True, index=table.fields.index)
    for key, value in wanted.items():
        header = table.header(key)
        if header:
            codes = _codes(table, header, layout)
            keep &= (codes == value) | codes.isna() | (ambiguous & (key == "amb"))
    layout.left_out[why] = int((~keep).sum())
    table.fields = table.fields[keep]
    return layout
