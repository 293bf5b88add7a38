import doctest
import inspect
import json
import re
import subprocess
import sys

import pytest

import jaxkpss as jk
from tests.conftest import ROOT
from tests.test_released import NAMES, PUBLIC, arguments, described, fields, section


def undescribed(thing):
    """Classes that only the library makes list their attributes, and the others their arguments."""
    names = {re.match(r"\*?(\w+)", each)[1] for each in arguments(thing)}
    return names - described(thing, "Args") - described(thing, "Attributes")


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"InputError"}))
def test_docstring_gives_arguments_result_and_errors(name):
    thing = PUBLIC[name]
    assert not undescribed(thing)
    if section(thing, "Args") and name not in ("Panel", "Survey"):
        assert "Error" in section(thing, "Raises")
    if inspect.isfunction(thing):
        assert section(thing, "Returns") or thing.__annotations__["return"] is None
        assert "Any" not in str(thing.__annotations__["return"])


def test_released_methods_describe_their_arguments():
    lines = re.findall(r"(?m)^(?:stattests\.)?([A-Z]\w+)\.(\w+)", "\n".join(NAMES))
    members = {
        f"{owner}.{name}": getattr(PUBLIC[owner], name)
        for owner, name in lines
        if name not in fields(PUBLIC[owner])
    }
    assert [name for name, member in members.items() if not inspect.getdoc(member)] == []
    assert [name for name, each in members.items() if callable(each) and undescribed(each)] == []


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_example_in_the_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"jk": jk}):
        runner.run(example)
    assert runner.tries > 0 == runner.failures


def run_page(name):
    """Its text, and the names that its programs define."""
    names, page = {}, (ROOT / "docs" / name).read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    return page, names


@pytest.mark.slow
def test_page_on_the_published_tests_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    page, _ = run_page("tests.md")
    said, shown = re.findall(r"(?m)^print\(.*  # (-?[\d.]+)", page), capsys.readouterr().out
    assert len(said) == 3 and set(said) <= set(shown.split())


@pytest.mark.slow
def test_page_on_a_chart_of_ones_own_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, names = run_page("own-chart.md")
    assert names["result"].signalled and names["stream"].signal == names["result"].signal


@pytest.mark.slow
def test_generated_reference_has_every_public_name_and_none_of_the_protocol(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/reference.py", tmp_path], check=True)
    page = "".join(each.read_text("utf-8") for each in tmp_path.glob("*.html"))
    assert [name for name in [*PUBLIC, "Result.signal_time"] if f'id="{name}"' not in page] == []
    assert 'id="Chart.recursion"' not in page and 'id="Chart.tree_flatten"' not in page


def test_every_public_name_is_in_the_guide_and_links_lead_somewhere():
    guide = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in PUBLIC if not re.search(rf"`{name}\b", guide)] == []
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


@pytest.mark.slow
def test_the_readmes_first_program_prints_what_its_comments_say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    program = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    exec(program[1], {})
    said = re.findall(r"(?m)^print\(.*  # ([\d.e-]+)", program[1])
    assert len(said) == 2 and capsys.readouterr().out.split() == said


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebook_is_stored_with_its_results_and_is_small(path):
    text = path.read_text("utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert "image/png" in text and '"stderr"' not in text and len(text) < 250_000
