"""A program that was written against a release keeps working."""

import inspect

import pytest
import typer.main

import jaxkpss as jk
from jaxkpss.cli import app
from tests.conftest import ROOT

LINES = [
    line
    for line in (ROOT / "tests/released.txt").read_text("utf-8").splitlines()
    if not line.startswith("#")
]
NAMES = [line for line in LINES if not line.startswith("jaxkpss ")]


def arguments(function):
    return [
        ("*" if each.kind == each.KEYWORD_ONLY else "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]


def flags():
    return {
        f"jaxkpss {name} {each.opts[0]} {'required' if each.required else repr(each.default)}"
        for name, command in typer.main.get_command(app).commands.items()
        for each in command.params
    }


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_released_name_keeps_its_arguments_their_order_and_their_defaults(line):
    path, call, listed = line.removesuffix(")").partition("(")
    found = jk
    for name in path.split("."):
        found = getattr(found, name)
    assert path.partition(".")[0] in jk.__all__
    if call:
        released, now = listed.split(", ") if listed else [], arguments(found)
        positional = [each for each in released if not each.startswith("*")]
        assert now[: len(positional)] == positional and set(released) <= set(now)
        assert all("=" in each for each in set(now) - set(released))


def test_every_public_name_and_every_flag_is_pinned_and_no_flag_has_changed():
    assert {line.partition("(")[0].partition(".")[0] for line in NAMES} == set(jk.__all__)
    assert flags() == set(LINES) - set(NAMES)
