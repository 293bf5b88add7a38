"""Scenarios spelt on the command line as they are in Python. The text is parsed, never run."""

import ast
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.processes.registry import SPELT
from jaxkpss.processes.scenario import Scenario, as_scenario

_NAMED = {model.__name__.lower(): model for model in SPELT}


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _NAMED[node.id.lower()]()
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        named = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
        return _NAMED[node.func.id.lower()](*map(_value, node.args), **named)
    return ast.literal_eval(node)


def scenarios(texts: list[str] | None, option: str) -> tuple[Scenario, ...] | None:
    found = []
    for text in texts or ():
        try:
            found.append(as_scenario(_value(ast.parse(text.strip(), mode="eval").body), option))
        except InputError:
            raise
        except (SyntaxError, KeyError, TypeError, ValueError, RecursionError):
            raise InputError(
                f"{option} {quoted(text)} cannot be read. Write it as in Python, such as "
                '"ARMA(ar=[0.3], ma=[-0.8])" or "Revert(at=25, rho=0.9)", from '
                f"{', '.join(model.__name__ for model in SPELT)}."
            ) from None
    return tuple(found) or None
