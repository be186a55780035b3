import csv
import gzip
import io

from hypothesis import given, settings, strategies as st

from evi_service import read_table

WORDS = st.text('abcxyzéü ,;|"\n', min_size=0, max_size=6).map(lambda middle: f"w{middle}w")
KINDS = {
    "whole": st.integers(-(10**9), 10**9),
    # An odd number of quarters, so that no cell can be taken for one with grouped thousands.
    "fraction": st.integers(-(10**8), 10**8).map(lambda n: (2 * n + 1) / 4),
}


@st.composite
def tables(draw):
    count = draw(st.integers(4, 25))
    levels = st.sampled_from(
        draw(st.lists(WORDS, min_size=1, max_size=4, unique_by=lambda w: " ".join(w.split())))
    )
    kinds = [
        KINDS["fraction"],
        *draw(st.lists(st.sampled_from([*KINDS.values(), levels]), min_size=1, max_size=5)),
    ]
    columns = [
        draw(st.lists(kind if i == 0 else kind | kind | st.none(), min_size=count, max_size=count))
        for i, kind in enumerate(kinds)
    ]
    return [f"name{i}" for i in range(len(columns))], list(zip(*columns, strict=True))


@st.composite
def saved_tables(draw):
    names, rows = draw(tables())
    separator, decimal = draw(st.sampled_from([",", ";", "\t", "|"])), draw(st.sampled_from(".,"))
    gap, grouped = draw(st.sampled_from(["", "NA", "?", "NULL"])), draw(st.booleans())

    def spell(cell):
        if cell is None or isinstance(cell, str):
            return cell or gap
        text = f"{cell:,}" if grouped else str(cell)
        return text.translate(str.maketrans(".,", ",.")) if decimal == "," else text

    end, text = draw(st.sampled_from(["\n", "\r\n"])), io.StringIO()
    text.write(
        draw(st.sampled_from(["", f"sep={separator}{end}", f"A title{end}{end}", f"# a comment{end}"]))
    )
    writer = csv.writer(
        text,
        delimiter=separator,
        lineterminator=end,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows([names, *([spell(cell) for cell in row] for row in rows)])
    content = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    return names, rows, gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=300)
@given(saved_tables())
def test_a_random_table_in_a_random_dialect_reads_back_equal(saved):
    names, rows, content = saved
    table = read_table(content)
    assert [column.name for column in table.info.columns] == names
    assert table.frame.rows() == rows
