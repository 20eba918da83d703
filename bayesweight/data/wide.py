"""`wide`: a row a person, with the stimulus in each header."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from difflib import get_close_matches

import pandas as pd

from bayesweight.data.columns import subject_candidates
from bayesweight.data.fields import is_blank, is_number, plain_code
from bayesweight.data.raw import RawTable, StudySize
from bayesweight.errors import BayesweightError, first_few

ANSWER = "response"
_COLUMN = "_column"  # What empty braces match.
_NEVER = r"\n"
_DIGITS = re.compile(r"\d+(?:\.\d+)?")
_LIKENESS = 0.7  # Of two headers, as difflib measures it.
_NUMBER = r"-?\d*[.,]?\d+%?"


def header_pattern(wide: object, numeric: Collection[str]) -> re.Pattern[str]:
    """`numeric` holds the names that stand for numbers."""
    pieces = re.split(r"\{([A-Za-z_]\w*|)\}", wide) if isinstance(wide, str) else []
    names = [name or _COLUMN for name in pieces[1::2]]
    if (
        not 0 < len(names) == len(set(names)) <= 8
        or not all(pieces[2:-1:2])
        or ANSWER in names
        or names == [_COLUMN]
    ):
        raise BayesweightError(
            "wide= is a header with each stimulus column once in braces, and something between "
            "them, as in 'est_{p}', 'ce_{p}_{high}' or 'risk.{round}.player.{}'; not "
            f"{wide!r}."
        )

    # A name's value cannot hold the character that ends it, so that there is one way to match.
    values = [f"[^{re.escape(after[:1]) or _NEVER}]+" for after in pieces[2::2]]
    if _COLUMN in names:  # A column's name may hold anything, since rounds are numbers.
        values = [
            ".+" if name == _COLUMN else r"\d+" if name == "round" else value
            for name, value in zip(names, values)
        ]

    groups = [
        f"(?P<{name}>{_NUMBER if name in numeric else value})" for name, value in zip(names, values)
    ]
    return re.compile(
        "".join(re.escape(text) + group for text, group in zip(pieces[::2], [*groups, ""])),
        re.IGNORECASE,
    )


def suggested_pattern(table: RawTable) -> str | None:
    """Only a table that has a row a person gets one."""
    for header in subject_candidates(table.fields)[:1]:
        if table.fields[header].nunique() < len(table.fields) / 2:
            return None
    return _common_pattern(table.fields)


def _common_pattern(headers: Iterable[str]) -> str | None:
    """Numbers that count up from 0 or 1 are those of items or rounds, and not probabilities."""
    numbers: dict[tuple[str, str], list[float]] = {}
    for header in headers:
        if header.startswith(("#", "unnamed")):
            continue
        match = re.fullmatch(r"(\D*?)(\d+(?:\.\d+)?)(\D*)", header)
        if match:
            numbers.setdefault((match[1], match[3]), []).append(float(match[2]))

    longest = max(numbers.values(), key=len, default=[])
    if len(longest) < 3:
        return None
    befores, afters = zip(*(shape for shape, series in numbers.items() if series == longest))
    counting = min(longest) in (0, 1) and len(longest) > 0.7 * max(longest) > 1
    if counting and len(set(befores)) == 1 < len(afters) and all(afters):
        stem = Counter(re.sub(r"[^\W_]\w*$", "", after) for after in afters).most_common(1)[0][0]
        return f"{befores[0]}{{round}}{stem}{{}}"

    marks = {before[-1:] for before in befores}
    if counting and len(set(afters)) == 1 < len(befores) and len(marks) == 1:
        return f"{{}}{befores[0][-1]}{{round}}{afters[0]}" if marks < set("_.- ") else None
    return f"{befores[0]}{{{'item' if counting else 'p'}}}{afters[0]}"


def advice(pattern: str) -> str:
    items = (
        ", with problems= (--problems) for a table of each item's stimulus"
        if "{item}" in pattern
        else ""
    )
    return f"If there is a row a person, use wide={pattern!r} (--wide {pattern!r}){items}."


def _matched(
    table: RawTable, pattern: re.Pattern[str], items: Collection[str]
) -> dict[str, dict[str, str]]:
    """What each header that fits says of its answers."""
    # One stimulus may be asked again.
    asked = {header: re.sub(r" \(\d+\)$", "", header) for header in table.fields}
    matches = {
        header: pattern.fullmatch(header) or pattern.fullmatch(plain)
        for header, plain in asked.items()
    }
    stimuli = {header: match.groupdict() for header, match in matches.items() if match}
    if not stimuli:
        raise BayesweightError(
            f"{table.name}: no header fits wide=. They are "
            f"{first_few(map(repr, table.fields), 20)}."
        )

    # Beside est_1 there may be est_1_rt, which is no item.
    neighbours = []
    for header, stimulus in stimuli.items():
        if (
            _COLUMN not in stimulus
            and not {plain_code(value) for value in stimulus.values()} <= set(items)
            and any(
                header[: mark.start()] in stimuli for mark in re.finditer(r"[_. -](?=\D)", header)
            )
        ):
            neighbours.append(header)

    if neighbours:
        table.notes.append(
            f"{table.name}: {first_few(neighbours, 3)} are taken for notes on the answers, not "
            "items."
        )
    return {header: stimulus for header, stimulus in stimuli.items() if header not in neighbours}


def _shape(header: str) -> str:
    return _DIGITS.sub("#", header.casefold())


def _like_answers(column: pd.Series, answers: Collection[str]) -> bool:
    """Most of its values are among the answers, or are numbers where those are."""
    texts = column[~is_blank(column)]
    numeric = sum(map(is_number, answers)) > len(answers) / 2
    alike = texts.map(lambda text: text in answers or (numeric and is_number(text)))
    return bool(len(texts)) and alike.mean() > 0.8


def _near_misses(table: RawTable, matched: Collection[str]) -> list[str]:
    """Headers that are spelled almost as the answers' are, for a stimulus that has no other column."""
    shapes = set(map(_shape, matched))
    stimuli = {tuple(_DIGITS.findall(header)) for header in matched}
    answers = set(pd.unique(table.fields[list(matched)].to_numpy().ravel())) - {""}
    near = []
    for header in table.fields.columns.difference(list(matched), sort=False):
        numbers = tuple(_DIGITS.findall(header))
        if (
            not numbers
            or numbers in stimuli
            or not get_close_matches(_shape(header), shapes, 1, _LIKENESS)
        ):
            continue
        if _like_answers(table.fields[header], answers):
            near.append(header)
    return near


def lengthen(
    table: RawTable,
    pattern: re.Pattern[str],
    has_subject: bool,
    items: Collection[str],
    size: StudySize,
) -> None:
    """`items` are the values in the table of problems."""
    stimuli = _matched(table, pattern, items)
    trials = dict[object, tuple[dict[str, str], dict[str, str]]]()
    table.require_computed(stimuli)
    near = _near_misses(table, stimuli)
    if near:
        table.doubts.append(
            f"{table.name}: the columns {first_few(map(repr, near), 20)} nearly fit wide=, but "
            "were not read as answers. If they are answers, mend their headers."
        )

    for header, stimulus in stimuli.items():
        key = (
            tuple(value for name, value in stimulus.items() if name != _COLUMN)
            if _COLUMN in stimulus
            else header
        )
        trials.setdefault(key, (stimulus, {}))[1][stimulus.get(_COLUMN, ANSWER)] = header

    wide = pd.concat([table.fields, pd.Series("", table.fields.index, object, "")], axis=1)
    count = len(trials)
    all_names: list[str] = []
    for _, headers in trials.values():
        all_names.extend(headers)

    names = dict.fromkeys(all_names)
    size.add(
        len(wide) * count, wide.shape[1] - len(stimuli) + pattern.groups + len(names), table.name
    )
    table.fields = table.fields.drop(columns=list(stimuli))
    table.typed = None if table.typed is None else table.typed.drop(columns=list(stimuli))
    table.repeat(count)
    if not has_subject and not subject_candidates(table.fields):
        table.add(
            "subject", [f"{table.stem}:{table.row_in_file(row)}" for row in table.fields.index]
        )
        table.notes.append(f"{table.name} has no subject column, so each row is one person.")

    for name in pattern.groupindex:
        if name != _COLUMN:
            table.add(name, [fields[name] for fields, _ in trials.values()] * len(wide))
    for name in names:
        table.add(
            name, wide[[headers.get(name, "") for _, headers in trials.values()]].to_numpy().ravel()
        )

    table.notes.append(
        f"{table.name}: {len(stimuli)} columns of answers ({first_few(stimuli, 3)}) became rows."
    )
