"""What identifies a header, however it is spelled."""

import re
from functools import lru_cache


@lru_cache(maxsize=4096)
def header_key(header: object) -> str:
    """Reduce a header to what identifies it: no case, spacing, punctuation or unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", str(header).casefold())


def words_of(header: str) -> list[str]:
    """In lower case, whether they are joined as in chose_left or as in choseLeft."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", header)]


def named(headers: list[str], words: set[str]) -> list[str]:
    """The headers that have any of these words."""
    return [header for header in headers if words & set(words_of(header))]
