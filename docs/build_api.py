"""Rebuilds api.md from the docstrings."""

import inspect
from pathlib import Path

import bayesweight as bw

PAGE = Path(__file__).with_name("api.md")
_MADE_BY_THE_PACKAGE = (
    bw.Fit,
    bw.Model,
    bw.Recovery,
    bw.Trials,
    bw.Truth,
    bw.BayesweightError,
    bw.BayesweightWarning,
)


def _signature(item: object) -> str:
    if isinstance(item, property) or not callable(item) or item in _MADE_BY_THE_PACKAGE:
        return ""
    shown = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(item).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(shown))


def _entry(name: str, item: object, depth: int) -> str:
    body = (name + _signature(item) + "\n\n" if _signature(item) else "") + inspect.cleandoc(
        item.__doc__ or ""
    )
    return f"{'#' * depth} {name}\n\n```text\n{body}\n```\n"


def build() -> str:
    items = {
        name: getattr(bw, name)
        for name in sorted(bw.__all__, key=lambda n: (n[0].isupper(), n))
        if name != "plot"
    }
    items |= {f"plot.{name}": getattr(bw.plot, name) for name in bw.plot.__all__}
    parts = [
        "# API reference\n\n`import bayesweight as bw`. Built from the docstrings by `docs/build_api.py`.\n"
    ]
    parts.append(
        ", ".join(
            f"[{name}](#{name.lower().replace('.', '')}{'-1' * (name.lower() in items and name[0].isupper())})"
            for name in items
        )
        + "\n"
    )
    for name, item in items.items():
        parts.append(_entry(name, item, 2))
        for member, value in (
            (vars(item) | (vars(item.__base__) if item in (bw.Prior, bw.Encoding) else {})).items()
            if inspect.isclass(item)
            else ()
        ):
            if not member.startswith("_") and hasattr(value, "__get__") and value.__doc__:
                parts.append(_entry(f"{name}.{member}", value, 3))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(build(), encoding="utf-8")
