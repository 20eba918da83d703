"""`wide`: a row a person, with the stimulus in each header."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from bayesweight.errors import BayesweightError, first_few
from bayesweight.trials.columns import schema
from bayesweight.trials.formats.frames import enforce_size
from bayesweight.trials.raw import RawTable

ANSWER = "response"
_NUMBER = r"-?\d*[.,]?\d+%?"


def header_pattern(wide: object, numeric: Collection[str]) -> re.Pattern[str]:
    """`numeric` holds the names that stand for numbers."""
    pieces = re.split(r"\{([A-Za-z_]\w*)\}", wide) if isinstance(wide, str) else []
    names = pieces[1::2]
    if not 0 < len(names) == len(set(names)) <= 8 or not all(pieces[2:-1:2]) or ANSWER in names:
        raise BayesweightError(
            f"wide= is a header with each stimulus column once in braces, and something between them, as in "
            f"'est_{{p}}' or 'ce_{{p}}_{{high}}'; not {wide!r}."
        )
    # A name's value cannot hold the character that ends it, so that there is one way to match.
    ends = [re.escape(after[:1]) or r"\n" for after in pieces[2::2]]
    groups = [f"(?P<{name}>{_NUMBER if name in numeric else f'[^{end}]+'})" for name, end in zip(names, ends)]
    return re.compile(
        "".join(re.escape(text) + group for text, group in zip(pieces[::2], [*groups, ""])), re.IGNORECASE
    )


def suggested_pattern(headers: Iterable[str]) -> str | None:
    shapes = Counter(
        re.sub(r"\d*\.?\d+", "{p}", header) for header in headers if not header.startswith(("#", "unnamed"))
    )
    return next((shape for shape, count in shapes.most_common() if count > 2 and shape.count("{p}") == 1), None)


def lengthen(table: RawTable, pattern: re.Pattern[str], has_subject: bool) -> None:
    stimuli = {header: found.groupdict() for header in table.fields if (found := pattern.fullmatch(header))}
    if not stimuli:
        raise BayesweightError(
            f"{table.name}: no header fits wide=. They are {first_few(map(repr, table.fields), 20)}."
        )
    if doubled := [
        header
        for header in table.fields
        if pattern.fullmatch(re.sub(r" \(\d+\)$", "", header)) and header not in stimuli
    ]:
        stimuli |= {h: stimuli[re.sub(r" \(\d+\)$", "", h)] for h in doubled}  # One stimulus, asked again.
    rows, count, people = table.fields.index, len(stimuli), table.fields.drop(columns=list(stimuli))
    enforce_size(len(rows) * count, people.shape[1] + pattern.groups + 1, table.name)
    answers, index = table.fields[list(stimuli)].to_numpy().ravel(), pd.RangeIndex(len(rows) * count)
    table.origins = pd.Series(np.repeat(rows, count), index)
    table.fields = people.loc[table.origins].set_axis(index)
    if table.typed is not None:
        table.typed = table.typed.drop(columns=list(stimuli)).loc[table.origins].set_axis(index)
    for faults in (table.too_long, table.too_short):
        moved = {row: faults[origin] for row, origin in table.origins.items() if origin in faults}
        faults.clear()
        faults.update(moved)
    if not has_subject and not schema.subject_candidates(people):
        table.add("subject", [f"{table.stem}:{row}" for row in table.origins])
        table.notes.append(f"{table.name} has no subject column, so each row is one person.")
    for name in pattern.groupindex:
        table.add(name, [own[name] for own in stimuli.values()] * len(rows))
    table.add(ANSWER, answers)
    table.notes.append(f"{table.name}: {count} columns of answers ({first_few(stimuli, 3)}) became rows.")
