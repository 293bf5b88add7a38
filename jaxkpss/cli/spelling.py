"""Scenarios and charts spelt on the command line as in Python. The text is parsed, never run."""

import ast
from collections.abc import Iterable
from typing import Any

from jaxkpss.charts.base import check_chart
from jaxkpss.charts.registry import BUILT_IN
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.processes.registry import SPELT
from jaxkpss.processes.scenario import Scenario, as_scenario

_NAMED: dict[str, Any] = {model.__name__.lower(): model for model in (*SPELT, *BUILT_IN.values())}


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _NAMED[node.id.lower()]()
    if isinstance(node, ast.List | ast.Tuple):
        return [*map(_value, node.elts)]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        named = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
        return _NAMED[node.func.id.lower()](*map(_value, node.args), **named)
    return ast.literal_eval(node)


def _parsed(text: str, option: str, examples: str, kinds: Iterable[Any]) -> Any:
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{option} {quoted(text)} cannot be read. Write it as in Python, such as {examples}, "
            f"from {', '.join(kind.__name__ for kind in kinds)}."
        ) from None


def scenarios(texts: list[str] | None, option: str) -> tuple[Scenario, ...] | None:
    examples = '"ARMA(ar=[0.3], ma=[-0.8])" or "Revert(at=25, rho=0.9)"'
    found = (as_scenario(_parsed(text, option, examples, SPELT), option) for text in texts or ())
    return tuple(found) or None


def charts(texts: list[str] | None) -> dict[str, Any]:
    """By their spelling."""
    examples = '"Chart(500, bandwidth=25)" or "WindowChart(500)"'
    found = {text: _parsed(text, "--chart", examples, BUILT_IN.values()) for text in texts or ()}
    for chart in found.values():
        check_chart(chart)
    return found
