"""The files of statistics packages and of Arrow: their own types, labels and missing codes, and their damage."""

import datetime
import gzip
import io
import struct
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlsxwriter
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list
from rdata.unparser import unparse_data

from evi_service import InputError, LimitError, Limits, ReadOptions, read_table
from evi_service.app.client.uploads import file_content

AWKWARD = Path(__file__).parents[2] / "support" / "awkward"
CLEAN = pd.read_csv(AWKWARD / "clean.csv", dtype={"arm": object})


def saved(write, *before, **options):
    with tempfile.TemporaryDirectory() as folder:
        write(*before, f"{folder}/file", **options)
        return Path(folder, "file").read_bytes()


def cells(table, name):
    return table.values(table.column(name)).to_list()


def arrow_stream(frame):
    table, sink = pa.Table.from_pandas(frame), io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


FILES = {
    "spss": (AWKWARD / "spss.sav").read_bytes(),
    "spss compressed": saved(pyreadstat.write_sav, CLEAN, compress=True),
    "spss portable": saved(pyreadstat.write_por, CLEAN),
    "stata": saved(pyreadstat.write_dta, CLEAN),
    "stata 114": saved(CLEAN.to_stata, version=114, write_index=False),
    "sas": (AWKWARD / "sas.xpt").read_bytes(),
    "r": gzip.decompress((AWKWARD / "r.rds").read_bytes()),
    "r workspace": saved(lambda path: rdata.write_rda(path, {"n": 3, "trial": CLEAN})),
    "feather": (AWKWARD / "arrow.feather").read_bytes(),
    "feather stream": arrow_stream(CLEAN),
    "arff": (AWKWARD / "weka.arff").read_bytes(),
}


@pytest.mark.parametrize("form", FILES)
def test_each_format_gives_the_table_that_was_saved(form):
    table = read_table(FILES[form])
    assert table.info.read_as.format == form.split()[0]
    assert [column.name.lower() for column in table.info.columns] == list(CLEAN)
    assert cells(table, "dose") == pytest.approx(CLEAN.dose.tolist(), abs=1e-12)
    assert (cells(table, "age"), cells(table, "arm")) == (CLEAN.age.tolist(), CLEAN.arm.tolist())


@pytest.mark.parametrize("form", FILES)
def test_a_truncated_file_is_refused_as_such(form):
    # At a multiple of 80 bytes, which the records of a SAS transport file alone would not reveal.
    with pytest.raises(InputError, match="truncated"):
        read_table(FILES[form][: len(FILES[form]) * 3 // 4 // 80 * 80])


def test_a_file_that_claims_more_rows_than_it_can_hold_is_refused_unread():
    content = bytearray(FILES["spss"])
    content[80:84] = struct.pack("<i", 30_000_000)
    with pytest.raises(InputError, match="claims 30,000,000 rows"):
        read_table(bytes(content))


@pytest.mark.parametrize("form", ["stata", "sas", "r", "feather", "arff"])
def test_each_format_is_held_to_the_limit_on_cells(form):
    with pytest.raises(LimitError, match="MAX_TABLE_CELLS"):
        read_table(FILES[form], limits=Limits(max_table_cells=1000))


def test_spss_value_labels_and_missing_codes_are_honoured():
    frame = pd.DataFrame(
        {"age": [30, 999, 41, 97], "arm": [2, 1, 9, 1], "mood": [1, 3, 5, 2], "site": list("2132")}
    )
    content = saved(
        pyreadstat.write_sav,
        frame,
        column_labels={"age": "Age in years"},
        variable_value_labels={"arm": {1: "placebo", 2: "drug", 9: "refused"}, "mood": {1: "low", 5: "high"}},
        missing_ranges={"age": [{"lo": 97, "hi": 999}], "arm": [9]},
    )
    table = read_table(content)
    assert cells(table, "Age in years") == [30, None, 41, None]
    assert cells(table, "arm") == ["drug", "placebo", None, "placebo"]
    assert table.column("arm").levels == ["placebo", "drug"]
    assert (cells(table, "mood"), table.column("mood").value_labels) == (
        [1, 3, 5, 2],
        {"1": "low", "5": "high"},
    )
    table = read_table(content, ReadOptions(as_number=["arm"], missing_in=["mood:high"]))
    assert (cells(table, "arm"), cells(table, "mood")) == ([2, 1, None, 1], [1, 3, None, 2])


def test_stata_value_labels_and_lettered_gaps_are_honoured():
    content = saved(
        pyreadstat.write_dta,
        pd.DataFrame({"y": [1, 0, "a", 1], "day": [datetime.date(2024, 3, 1)] * 4}),
        variable_value_labels={"y": {0: "control", 1: "case", "a": "lost"}},
        missing_user_values={"y": ["a"]},
    )
    table = read_table(content)
    assert (cells(table, "y"), table.column("y").levels) == (
        ["case", "control", None, "case"],
        ["control", "case"],
    )
    assert table.column("day").type == "date"


def test_the_classes_of_r_are_honoured():
    converter = ConverterFromPythonToR()

    def vector(values, **attributes):
        node = converter.convert_to_r_object(np.array(values))
        return with_attributes(node, **attributes) if attributes else node

    def with_attributes(node, **attributes):
        pairs = [
            (
                ConverterFromPythonToR().convert_to_r_sym(name.rstrip("_")),
                vector(value) if isinstance(value, list) else value,
            )
            for name, value in attributes.items()
        ]
        node.attributes, node.info.attributes = build_r_list(pairs), True
        return node

    numbers, labels = [1.0, 2.0, 9.0], vector([2.0, 1.0], names=["drug", "placebo"])
    document = converter.convert_to_r_data([0])
    document.object.value = [
        vector(numbers, class_=["Date"]),
        vector(numbers, class_=["difftime"], units=["mins"]),
        vector(numbers, class_=["haven_labelled_spss"], labels=labels, na_values=[9.0]),
    ]
    with_attributes(document.object, names=["day", "wait", "arm"], class_=["tbl_df", "data.frame"])
    assert read_table(unparse_data(document)).frame.rows() == [
        ("1970-01-02", 60, "placebo"),
        ("1970-01-03", 120, "drug"),
        ("1970-01-10", 540, None),
    ]


def test_an_r_file_needs_one_data_frame_or_a_choice():
    both = saved(lambda path: rdata.write_rda(path, {"all": CLEAN, "some": CLEAN.head(5)}))
    assert read_table(both, ReadOptions(sheet="some")).info.rows == 5
    with pytest.raises(InputError, match=r"'all', 'some'.*\?sheet="):
        read_table(both)
    with pytest.raises(InputError, match="no data frame"):
        read_table(saved(lambda path: rdata.write_rds(path, [1, 2])))


def test_arff_with_dates_quotes_gaps_and_sparse_rows():
    content = (
        b"@RELATION t\n@ATTRIBUTE 'a b' INTEGER\n@attribute\tday\tdate \"yyyy-MM-dd\"\n@attribute g {z, 'a, b'}\n"
        b"@DATA\n1.5,2024-03-01,'a, b'\n% note\n?,2024-03-02,?\n{1 2024-03-03}\n"
    )
    table = read_table(content)
    assert table.frame.rows() == [
        (1.5, "2024-03-01", "a, b"),
        (None, "2024-03-02", None),
        (0, "2024-03-03", "z"),
    ]
    assert table.column("g").levels == ["z", "a, b"]


DECLARED = pd.DataFrame(
    {
        "g": pd.Categorical(["aa", "NA", None, "Aa"] * 3, categories=["aa", "unused", "NA", "Aa"]),
        "site": pd.Categorical([10, 2, 2, 3] * 3),
        "x": range(12),
    }
)


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_parquet(row_group_size=5),
        lambda frame: saved(frame.to_feather),
        lambda frame: saved(
            lambda path: rdata.write_rds(path, frame.assign(site=frame.site.cat.rename_categories(str)))
        ),
        file_content,
        lambda frame: file_content(
            pl.DataFrame({"g": ["aa", "NA", None, "Aa"] * 3, "site": ["10", "2", "2", "3"] * 3}).cast(
                {"g": pl.Enum(["aa", "unused", "NA", "Aa"]), "site": pl.Enum(["2", "3", "10"])}
            )
        ),
    ],
    ids=["parquet", "feather", "r", "pandas", "polars"],
)
def test_declared_levels_keep_their_order_and_spelling(save):
    table = read_table(save(DECLARED))
    assert (table.column("g").levels, table.column("g").missing) == (["aa", "NA", "Aa"], 3)
    assert (table.column("site").type, table.column("site").declared_levels) == ("text", ["2", "3", "10"])


def test_a_pandas_frame_keeps_its_types():
    frame = pd.DataFrame(
        {
            "wait": pd.to_timedelta([90, None, 5] * 2, unit="s"),
            "n": pd.array([1, None, 3] * 2, dtype="Int64"),
            "code": ["10", "20", "30"] * 2,
            "read as text": ["1", "?", "3"] * 2,
            "day": pd.date_range("2024-03-01", periods=6, tz="UTC"),
        }
    )
    table = read_table(file_content(frame))
    assert [column.type for column in table.info.columns] == ["number", "number", "text", "number", "date"]
    assert cells(table, "wait")[:3] == [90, None, 5]


def test_a_workbooks_merged_cells_header_and_durations():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet, length, clock = (
            book.add_worksheet(),
            *(book.add_format({"num_format": f}) for f in ("[h]:mm", "h:mm")),
        )
        sheet.merge_range("B1:G1", "A title")
        sheet.merge_range("B2:B3", "site")
        sheet.merge_range("C2:D2", "before")
        sheet.merge_range("E2:F2", "after")
        sheet.write_row("C3", ["a", "b", "a", "b"])
        sheet.write("G2", "y")
        sheet.merge_range("B4:B6", "north")
        sheet.merge_range("B7:B8", "south")
        for row in range(3, 9):
            sheet.write(row, 2, row / 4, length)
            sheet.write(row, 3, row / 10, clock)
            sheet.write_row(row, 4, [row, row, row % 2])
    table = read_table(buffer.getvalue())
    assert [c.name for c in table.info.columns] == [
        "site",
        "before - a",
        "before - b",
        "after - a",
        "after - b",
        "y",
    ]
    assert cells(table, "site") == ["north"] * 3 + ["south"] * 2 + [None]
    assert cells(table, "before - a") == [row * 6 * 3600 for row in range(3, 9)]
    assert table.column("before - b").type == "date"
