"""Which column the page takes for the outcome."""

import polars as pl

from evi_service import read_table

ROWS = range(40)
TWO, CODES, WHOLE, FEW = [i % 2 for i in ROWS], [i % 5 for i in ROWS], [*ROWS], [i % 5 / 4 for i in ROWS]
TABLES = [
    ({"sex": TWO, "age": WHOLE, "pressure": WHOLE}, "pressure"),
    ({"arm": TWO, "yield": FEW}, "yield"),
    ({"arm": TWO, "Score": CODES, "week": CODES}, "Score"),
    ({"y": WHOLE, "treated": TWO}, "y"),
    ({"score": WHOLE, "passed": TWO}, "passed"),
    ({"switched": TWO, "distance": WHOLE, "region": CODES}, "switched"),
]


def test_a_measurement_at_the_end_or_by_name_comes_before_a_column_of_two_values(page, service):
    page.goto(service.url)
    script = """async columns => (await import("./static/builder/draft.js")).likelyOutcome(columns).name"""
    tables = [read_table(pl.DataFrame(columns).write_csv().encode()) for columns, _ in TABLES]
    guesses = [page.evaluate(script, table.info.model_dump()["columns"]) for table in tables]
    assert guesses == [outcome for _, outcome in TABLES]
