"""The HTML, SVG and CSV of a report: whole, self-contained, and with a user's text as text."""

import csv
import io
from html.parser import HTMLParser
from xml.etree.ElementTree import fromstring

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st

from evi_service import predict, read_table, report, sample
from evi_service.engine.reporting.drawing.canvas import Axis, text_width, wrapped
from evi_service.engine.reporting.predictions import prediction_table

SCRIPT, FORMULA, ESCAPE = "</style><script>alert(1)</script>", "=HYPERLINK(1);@x", 'a\x1b"onload="b'


@pytest.fixture(scope="module")
def hostile():
    rng = np.random.default_rng(0)
    columns = {
        SCRIPT: rng.normal(size=90),
        FORMULA: rng.choice(["=1+1", "<b>", "-2"], 90),
        ESCAPE: rng.random(90),
    }
    table = read_table(pl.DataFrame(columns | {"<i>y": rng.integers(0, 2, 90)}).write_csv().encode())
    target = {"name": "logistic_regression", "dataset": "d", "label": "<i>y"}
    result = sample({"target": target, "seed": 0}, {"d": table})
    return result, table, report(result, table, name=SCRIPT)


class Seen(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_html_holds_no_markup_of_the_users_and_refers_to_nothing_outside(hostile):
    seen = Seen(hostile[2].html())
    assert not seen.tags & {"script", "b", "i"}
    assert SCRIPT in seen.text
    assert [name for name, _ in seen.attributes if name.startswith("on") or name == "src"] == []
    assert {value[:5] for name, value in seen.attributes if name == "href"} == {"data:"}


def test_each_figure_is_well_formed_and_has_whole_names(hostile):
    (figure,) = hostile[2].section("estimates").figures
    for svg in (figure.svg, figure.narrow_svg):
        drawn = "".join(node.text for node in fromstring(svg).iter() if node.tag.endswith("tspan"))
        assert SCRIPT in drawn
        assert f"{FORMULA}[=1+1]" in drawn


def test_no_cell_of_a_csv_is_a_formula(hostile):
    result, table, written = hostile
    tables = [each for section in written.sections for each in section.tables]
    tables.append(prediction_table(result.encoding, table, predict(result, table)).table)
    cells = [cell for each in tables for row in csv.reader(io.StringIO(each.csv)) for cell in row]
    assert {f"'{FORMULA}", "'=1+1", "-2"} <= set(cells)
    assert [cell for cell in cells if cell.startswith(("=", "+", "@"))] == []


@settings(max_examples=100)
@given(st.text(max_size=200), st.integers(20, 400))
def test_wrapping_loses_no_letter_and_fits(words, width):
    lines = wrapped(words, width)
    assert "".join(lines) == words
    assert max(text_width(line.rstrip()) for line in lines) <= width + 1e-9


@settings(max_examples=200)
@given(st.lists(st.floats(), max_size=3), st.booleans(), st.integers(2, 9))
def test_any_numbers_give_an_axis_with_distinct_ticks(values, ratio, most):
    axis = Axis.around(values, ratio)
    places = [axis.place(value, 0, 100) for value, _ in axis.ticks(most)]
    assert len(places) <= most + 1
    assert places == sorted(places)
