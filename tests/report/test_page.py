import warnings
from html.parser import HTMLParser

import pytest

import jaxkpss as jk
from tests.conftest import EXAMPLES

Y = jk.sample(jk.Stop(at=100), 300)[0]
NASTY = "<script>alert(1)</script>\"'&{{7*7}}"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def test_report_is_one_file_with_the_answer_first_and_the_method_folded(cli, tmp_path):
    outcome = cli("detect", EXAMPLES / "crude.csv", "--on=Brent", "--log", "--report=oil.html")
    page = Page(tmp_path / "oil.html")
    assert outcome.out.split(". ")[0] in page.text and "Slope on Brent" in page.text
    order = [page.tags.index(tag) for tag in ("h1", "p", "img", "table", "details")]
    assert order == sorted(order) and "script" not in page.tags
    assert len(page.links) == 2 and all(link.startswith("data:image/svg") for link in page.links)


def test_panel_has_an_overview_first_and_its_names_stay_text(tmp_path):
    wild = Y.copy()
    wild[50] = -999
    jk.detect({NASTY: wild, "<b>flat": 0 * Y}).report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert (
        "script" not in page.tags
        and NASTY in page.text
        and "49" not in page.text.split("{{")[1][:5]
    )
    assert page.text.index("Overview") < page.text.index("An outlier")
    assert "<b>flat could not be judged" in page.text


def test_other_file_names_are_refused_before_any_work(cli):
    assert "must end in .html" in cli("detect", "no such file", "--report=r.pdf").err


def test_letters_that_the_font_lacks_give_one_notice(cli, tmp_path):
    (tmp_path / "d.csv").write_text("温度\n" + "\n".join(map(str, Y)), "utf-8")
    outcome = cli("detect", "d.csv", "--plot=p.png", "--report=r.html")
    assert outcome.err.count("font") == 3 and outcome.err.count("Note: The plot's font") == 1
    assert "Glyph" not in outcome.err and "温度" in Page(tmp_path / "r.html").text
    with pytest.warns(UserWarning, match="font lacks") as caught:
        figure = jk.detect({"温度": Y}).plot()
    with warnings.catch_warnings(action="error"):
        figure.savefig(tmp_path / "later.png")
    assert len(caught) == 1
