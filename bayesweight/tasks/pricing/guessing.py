"""What a file's columns may say of a gamble and its price. Where they say something else, there is no guess."""

from bayesweight.trials.columns.headers import named
from bayesweight.trials.form import Kinds

_PRICE = {"ce", "price", "bid", "wtp", "wta", "equiv", "equivalent", "resp", "response", "answer"}
_BOUNDS = {"ce_lower": {"lower", "lb"}, "ce_upper": {"upper", "ub"}}
_OTHER_TASKS = {
    "n",
    "num",
    "count",
    "rate",
    "est",
    "estimate",
    "guess",
}  # Counted choices, and estimates.


def guess_prices(kinds: Kinds) -> dict[str, str] | None:
    if len(kinds.probabilities) != 1 or not kinds.amounts or named(kinds.amounts, _OTHER_TASKS):
        return None
    prices = named(kinds.amounts, _PRICE)
    bounds = {}
    for name, words in _BOUNDS.items():
        headers = named(prices or kinds.amounts, words)
        if headers:
            bounds[name] = headers[-1]
    if len(bounds) < 2 and not prices:
        return None
    answers = bounds if len(bounds) == 2 else {"ce": prices[-1]}
    outcomes = [header for header in kinds.amounts if header not in answers.values()]
    if len(outcomes) not in (1, 2) or len(prices) > len(answers):
        return None
    return {"p": kinds.probabilities[0], "high": outcomes[0], "low": [*outcomes, "0"][1]} | answers
