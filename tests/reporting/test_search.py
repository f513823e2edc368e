"""What the printout and the report say of the tolerance and of the search."""

import re
from dataclasses import replace
from html import unescape

import pytest
from simulated import dataset, duffing

import stochlag
from stochlag.trace import Entry, Outcome

MARKUP = "<img src=a onerror=alert(1)>"
MOVES = [
    Entry("structure", f"add a lag of {MARKUP}", Outcome.TAKEN, 1234.4, 10, f"adds {MARKUP}"),
    Entry("structure", f"add a hum of {MARKUP}", Outcome.REFUSED, -3.5, 10, f"drops {MARKUP}"),
    Entry("view", "take means", Outcome.TAKEN, remark="white residuals"),
    Entry("structure", "add a drift", Outcome.FAILED, remark="no inertia"),
    Entry("structure", "add a law", Outcome.NOT_TRIED),
]


@pytest.fixture(scope="module")
def data():
    return dataset(duffing(duration=100))


@pytest.fixture(scope="module")
def model(data):
    return stochlag.discover(data)


@pytest.fixture
def page(data, tmp_path):
    def written(model):
        model.report(tmp_path, data)
        return (tmp_path / "report.html").read_text().replace("\u00a0", " ")

    return written


def with_moves(model, moves, work=250):
    search = {"budget": 1000, "work": work, "moves": [move.record() for move in moves]}
    return replace(model, details=model.details | {"search": search})


def why(text):
    return text.partition("<h2>Why this model</h2>")[2].partition("<h2>")[0]


def rows(text):
    cells = (re.findall("<td.*?>(.*?)</td>", row) for row in re.findall("<tr><td.*</tr>", text))
    return [[unescape(re.sub("</?b>", "", cell)) for cell in row] for row in cells]


@pytest.mark.parametrize(("tolerance", "shown"), [(0.04, "4 %"), (0.003125, "0.31 %"), (0.2, "20 %")])
def test_a_tolerance_is_printed_and_opens_the_report(model, page, tolerance, shown):
    tolerant = replace(model, details=model.details | {"tolerance": tolerance})
    words = f"explains the readings to within {shown}"
    assert words in str(tolerant)
    assert words in tolerant._repr_html_()
    assert words in page(tolerant).partition("<h2>")[0]


def test_an_exact_model_names_no_tolerance(model, page):
    assert "explains the readings" not in str(model) + page(model)


def test_a_model_of_an_earlier_release_has_neither(model, page):
    details = {key: value for key, value in model.details.items() if key not in ("tolerance", "search", "near_rival")}
    old = replace(model, details=details)
    assert "Tolerance" not in str(old)
    assert "Why this model" not in page(old)


def test_the_taken_moves_come_first_and_the_others_are_folded(model, page):
    section = why(page(with_moves(model, MOVES)))
    in_front, _, folded = section.partition("<details>")
    assert rows(in_front) == [
        ["1", f"add a lag of {MARKUP}", "1,234", f"adds {MARKUP}"],
        ["3", "take means", "", "white residuals"],
    ]
    assert rows(folded) == [
        ["2", f"add a hum of {MARKUP}", "−3.5", f"refused: drops {MARKUP}"],
        ["4", "add a drift", "", "failed: no inertia"],
        ["5", "add a law", "", "not tried"],
    ]
    assert "1 refused, 1 failed, 1 not tried" in folded
    assert "25 % of its budget" in section
    assert "<img" not in section


def test_a_search_with_no_move_has_no_table(model, page):
    section = why(page(with_moves(model, [], work=1)))
    assert "kept its first fit" in section
    assert "less than 1 % of its budget" in section
    assert "<table" not in section
