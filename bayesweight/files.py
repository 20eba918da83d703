"""Writing files safely: atomically, never over results, and with users' text kept as text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bayesweight.errors import BayesweightError

if TYPE_CHECKING:
    import pandas as pd


def as_path(path: str | os.PathLike[str]) -> Path:
    """With a leading ~ as the home folder, which no shell has expanded in a notebook or in
    --out=~/results.
    """
    if not isinstance(path, str | os.PathLike):
        raise BayesweightError(f"A file's path is needed, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block finishes."""
    target = as_path(path)
    if target.is_dir():
        raise BayesweightError(f"{target} is a folder; give a file name.")
    if target.exists() and not overwrite:
        raise BayesweightError(
            f"{target} already exists. Use overwrite=True (--overwrite) to replace it."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def file_name(text: str) -> str:
    """Turn a label into a file name that cannot leave its folder."""
    return re.sub(r"[^\w+.-]+", "_", text).strip("._-")[:80] or "unnamed"


def as_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """With an apostrophe before any text that a spreadsheet would run as a formula."""

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(
            ("=", "+", "-", "@", "\t", "\r")
        )
        return f"'{cell}" if risky else cell

    texts = {
        name: table[name].map(guarded) for name in table.select_dtypes(exclude=["number", "bool"])
    }
    return table.assign(**texts).rename(columns=guarded)


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table and its index so that no text cell runs as a spreadsheet formula."""
    with atomic_path(path, overwrite=True) as temporary:
        as_text(table.reset_index()).to_csv(temporary, index=False, float_format="%.10g")
