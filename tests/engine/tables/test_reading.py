"""One small table, saved in the ways that people save tables."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from evi_service import InputError, LimitError, Limits, ReadOptions, read_table
from tests.support.data import DATA

NAMES = ["größe", "income", "group", "y"]
ROWS = [
    (1.5, 1200, "a", 0),
    (-0.25, 35000, "b", 1),
    (12.75, 980, "a", 1),
    (3.0, 1500000, "b", 0),
    (0.125, 4100, "a", 1),
    (7.5, 77, "b", 0),
]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
CLEAN = FRAME.to_csv(index=False)
HEADER, *LINES = CLEAN.splitlines()


def read(content, **options):
    return read_table(content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def names_of(table):
    return [column.name for column in table.info.columns]


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, corner=(0, 0)):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
    return buffer.getvalue()


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def with_income(spell, separator=",", decimal="."):
    return FRAME.assign(income=FRAME.income.map(spell)).to_csv(index=False, sep=separator, decimal=decimal)


SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{f"separator {mark!r}": FRAME.to_csv(index=False, sep=mark) for mark in "\t;| "},
    "no last line end": CLEAN.strip(),
    "aligned with spaces": FRAME.to_string(index=False),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "everything quoted": FRAME.to_csv(index=False, quoting=1),
    "spaces round quoted cells": FRAME.to_csv(index=False, quoting=1).replace(",", " , "),
    "spaces round cells": CLEAN.replace(",", " ,  "),
    "thousands": with_income("{:,}".format),
    "German thousands": with_income(lambda n: f"{n:,}".replace(",", "."), ";", ","),
    "French thousands": with_income(lambda n: f"{n:,} €".replace(",", "\u202f"), ";", ","),
    "dollars": with_income("${:,.2f}".format),
    "percent": with_income(lambda n: f"{n * 100}%"),
    "exponents": with_income("{:E}".format),
    "accounting negative": CLEAN.replace("-0.25", "(0.25)"),
    "typographic minus": CLEAN.replace("-", "−"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Survey of 2024\nExported by Ana, on Monday\n\n" + CLEAN,
    "title padded by Excel": "Survey,,,\n,,,\n" + CLEAN,
    "comments": "# source: a, b, c, d\n# more\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "trailing separator in the rows only": "\n".join([HEADER, *(line + "," for line in LINES)]),
    "footer": CLEAN + "\nSource: our own survey\n",
    "total": FRAME.to_csv(index=False) + "Total,1541357,,3\n",
    "psql": "\n".join(
        [HEADER.replace(",", " | "), "---+---+---+---", *(x.replace(",", " | ") for x in LINES), "(6 rows)"]
    ),
    "numbers forced to text": with_income('="{}"'.format),
    "header repeated": "\n".join([HEADER, *LINES[:3], HEADER, *LINES[3:]]),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip from a Mac": zipped({"data/t.csv": CLEAN, "__MACOSX/data/._t.csv": "x", ".DS_Store": "x"}),
    **{f"JSON {orient}": FRAME.to_json(orient=orient) for orient in ("records", "columns", "split", "index")},
    "JSON lists": json.dumps(FRAME.to_dict("list")),
    "JSON rows": json.dumps([NAMES, *ROWS]),
    "JSON wrapped": json.dumps({"count": 6, "data": FRAME.to_dict("records")}),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "xlsx": workbook({"Data": [NAMES, *ROWS]}),
    "xlsx with a title, notes and a margin": workbook(
        {"Notes": [["Read me"]], "Data": [["Survey"], [], NAMES, *ROWS]}, (2, 1)
    ),
    "xlsx, zipped": zipped({"t.xlsx": workbook({"Data": [NAMES, *ROWS]})}),
    "Parquet": parquet(
        pl.DataFrame(ROWS, schema=NAMES, orient="row").cast(
            {"group": pl.Categorical, "income": pl.Decimal(12, 2)}
        )
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_same_table(form):
    table = read(SAVED[form])
    assert (names_of(table), table.frame.rows()) == (NAMES, ROWS)


@pytest.mark.parametrize(
    "content",
    [FRAME.to_csv(), FRAME.to_csv(index_label=False), FRAME.to_csv(index_label=False, sep=" ", quoting=2)],
    ids=["pandas", "short header", "R's write.table"],
)
def test_an_unnamed_index_stays_apart_from_the_columns(content):
    table = read(content)
    assert (names_of(table)[1:], [row[1:] for row in table.frame.rows()]) == (NAMES, ROWS)
    assert table.info.columns[0].unnamed


def test_a_file_with_no_header_keeps_its_first_row():
    table = read("\n".join(LINES))
    assert (names_of(table)[-1], table.frame.rows(), table.info.read_as.header_row) == ("column_4", ROWS, 0)
    assert "no header" in table.info.warnings[0]


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("sex,class\nf,1st\nm,2nd\nf,2nd\nm,1st\n", ["sex", "class"], 4),
        ("f,1st\nm,2nd\nf,2nd\nm,1st\nf,1st\n", ["column_1", "column_2"], 5),
        ("0,1,2\n5.5,6.5,1\n7.5,8.5,0\n", ["0", "1", "2"], 2),
        ("y,tags,n\n" + "1,a;b,2\n0,c;d,3\n" * 20, ["y", "tags", "n"], 40),
        ("# of visits,y\n1,0\n2,1\n", ["# of visits", "y"], 2),
        ('c,y,note\n#1,0\nB,1,5" x\nB,0,x\n', ["c", "y", "note"], 3),
        ('"a" "b"\n"say \\"hi\\"" 1\n"x" 2\n', ["a", "b"], 2),
        ('{"p": {"a": 1, "b": 2}, "q": {"a": 3, "b": 4}, "r": {"a": 5, "b": 6}}', ["a", "b"], 3),
        ("y,2019,2020\n1,5,6\n0,7,8\n", ["y", "2019", "2020"], 2),
        ("NA,NA,1\n5.5,6.5,1\n7.5,8.5,0\n", ["column_1", "column_2", "column_3"], 3),
        ("a,a,,a_2\n1,2,3,4\n5,6,7,8\n", ["a", "a_3", "column_3", "a_2"], 2),
        ("^x.*$,*\n1,2\n3,4\n", ["^x.*$", "*"], 2),
        ('"two\nlines",b\n"c\nd",2\n"say ""hi""",4\n', ["two lines", "b"], 2),
        ('size,b\n5" nail,2\n3",4\n', ["size", "b"], 2),
        ('{"X": [[1, 2], [3, NaN]], "y": [0, 1]}', ["x1", "x2", "y"], 2),
        ("+1 1:0.5 3:2 # note\n-1 2:1e-3\n-1\n", ["label", "x1", "x2", "x3"], 3),
    ],
)
def test_names_and_row_counts(content, names, rows):
    table = read(content)
    assert (names_of(table), table.info.rows) == (names, rows)


def test_libsvm_leaves_zeros_out():
    assert read("+1 1:0.5 3:2\n-1 2:1e-3\n").frame.rows() == [(1, 0.5, 0, 2), (-1, 0, 0.001, 0)]


@pytest.mark.real_data
def test_heart_scale_is_read_as_libsvm():
    table = read((DATA / "heart_scale.libsvm").read_bytes())
    assert (table.info.rows, len(table.info.columns), table.column("label").levels) == (270, 14, ["-1", "1"])


def test_cyrillic_in_a_windows_code_page():
    text = "возраст;город;итог\n" + "31;Москва;да\n45;Санкт-Петербург;нет\n52;Новосибирск;да\n" * 5
    assert names_of(read(text.encode("cp1251"))) == ["возраст", "город", "итог"]


@pytest.mark.parametrize("word", ["NA", "N/A", "null", "NULL", "?", "#N/A", "", " ", "NaN", "\\N"])
def test_the_usual_words_for_a_gap(word):
    table = read(f"x,g\n1.5,a\n{word},b\n2.5,{word}\n")
    assert table.frame.rows() == [(1.5, "a"), (None, "b"), (2.5, None)]


def test_gaps_can_be_added_and_taken_away():
    table = read("x,land\n-999,NA\n2,DE\n3,unknown\n", missing=["-999", "Unknown"], keep=["NA"])
    assert table.frame.rows() == [(None, "NA"), (2, "DE"), (3, None)]


def test_spellings_of_one_level_are_joined_with_a_warning():
    table = read("sex,y\nMale,1\nmale ,0\nfemale,1\nMale,0\n")
    assert table.column("sex").levels == ["female", "Male"]
    assert "'male' was read as 'Male'" in table.info.warnings[0]


def test_two_ways_to_write_an_accent_are_one_level_and_keep_the_order():
    assert read("g,y\nZoé,1\nZoe\u0301,0\nZoé,1\nada,0\n").column("g").levels == ["Zoé", "ada"]


def test_a_likely_typo_is_named():
    assert (
        "'malle' is a level of its own"
        in read("sex,y\n" + "male,1\nfemale,0\n" * 60 + "malle,1\n").info.warnings[0]
    )


def test_commas_among_whole_numbers_in_a_comma_separated_file_group_thousands():
    table = read('pay,y\n"1,234",1\n987,0\n')
    assert table.frame.rows() == [(1234, 1), (987, 0)]
    assert "grouping thousands" in table.info.warnings[0]


@pytest.mark.parametrize("word", ["unknown", "inf", "1e999", "1.2.3", "0x1F"])
def test_a_stray_word_far_down_is_named_with_its_row(word):
    cells = [word if row == 90_000 else f"{row % 977}.25" for row in range(1, 100_001)]
    column = read("x,y\n" + "".join(f"{cell},1\n" for cell in cells)).column("x")
    assert column.type == "mixed"
    assert column.problem.lower() == f"row 90,000 has '{'inf' if word == '1e999' else word.lower()}'"


@pytest.mark.parametrize("spelling", ["<{}", "{} lb", '"{},5"'])
def test_many_odd_measurements_do_not_become_indicators(spelling):
    cells = [spelling.format(n % 90) if n % 3 == 0 else f"{n % 90}.5" for n in range(900)]
    assert read("x,y\n" + "".join(f"{cell},1\n" for cell in cells)).column("x").type == "mixed"


@pytest.mark.parametrize("save", [lambda rows: workbook({"S": rows}), json.dumps], ids=["xlsx", "json"])
def test_a_typed_number_keeps_its_value_beside_decimal_commas(save):
    table = read(save([["a", "b"], [1.125, "1,5"], [2.375, "2,5"], ["n/a", "3,5"]]))
    assert table.frame.rows() == [(1.125, 1.5), (2.375, 2.5), (None, 3.5)]


def test_other_spellings_of_zero_and_of_a_gap():
    assert read("pay,ok\n$5,True\n$-,None\n").frame.rows() == [(5, True), (0, None)]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ('a,b\n"1,2",0.5\n"2,3",1.5\n', "Decimal commas were read in 'a'"),
        ("g,y\na,1\n#VALUE!,0\nb,1\n", "'#VALUE!' is a level"),
    ],
)
def test_a_doubtful_reading_is_warned_of(content, warning):
    assert warning in read(content).info.warnings[0]


def test_a_fraction_far_down_a_column_of_whole_numbers_is_kept():
    assert read("x;y\n" + "1;2\n" * 5000 + "2,5;3\n").frame.row(-1) == (2.5, 3)


@pytest.mark.parametrize(
    "day",
    [
        "2024-03-01",
        "2024-03-01T10:00:00Z",
        "3/1/2024 9:05 PM",
        "01.03.2024",
        "1 Mar 2024",
        "06JAN2020:10:00:00",
        "March 1, 2024",
    ],
)
def test_dates_are_recognised(day):
    assert read(f'when,y\n"{day}",1\n"{day}",0\n').column("when").type == "date"


def test_a_workbooks_cells_keep_their_types_and_digits():
    day = datetime.date(2024, 3, 1)
    table = read(
        workbook(
            {
                "S": [
                    ["x", "flag", "day"],
                    [1.23456789012e-11, True, day],
                    ["NA", False, day],
                    [1 / 3, True, day],
                ]
            }
        )
    )
    assert [column.type for column in table.info.columns] == ["number", "boolean", "date"]
    assert table.frame.to_series(0).to_list() == [1.23456789012e-11, None, 1 / 3]


def test_each_guess_can_be_overridden():
    assert read("a;b\n1,234;2\n", decimal=",").frame.row(0) == (1.234, 2)
    assert read("a;b\n1,234;2\n", decimal=".").frame.row(0) == (1234, 2)
    assert names_of(read("1,2\n3,4\n", header_row=1)) == ["1", "2"]
    assert read("a,b\nc,d\n", header_row=0).info.rows == 2
    assert names_of(read("a:b\n1:2\n", separator=":")) == ["a", "b"]
    assert names_of(read("ż,b\n1,2\n".encode("cp1250"), encoding="cp1250")) == ["ż", "b"]
    assert names_of(read("[1],b\n1,2\n", format="csv")) == ["[1]", "b"]
    assert read(workbook({"A": [NAMES, *ROWS], "B": [NAMES, *ROWS[:3]]}), sheet="b").info.rows == 3


def far_corner():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    return buffer.getvalue()


REFUSED = {
    "is empty": b" \n",
    "no rows of data": b"a,b\n",
    "PNG image": b"\x89PNG\r\n\x1a\n" + bytes(50),
    "line 22 has a damaged character": ("g,y\n" + "é,1\n" * 20).encode() + b"\xe9,0\n",
    "header has 2 names": b"income,y\n30000,20,0\n21000,31,1\n55000,44,0\n18000,52,1\n",
    "binary data": bytes(range(256)),
    "gzip archive is truncated": SAVED["gzip"][:-12],
    "zip archive is truncated": SAVED["xlsx"][:900],
    "Parquet file is damaged": SAVED["Parquet"][:-20],
    "too large to open": far_corner(),
    "holds 2 files": zipped({"a.csv": CLEAN, "b.csv": CLEAN}),
    r"Choose one with `\?sheet=`": workbook({"A": [NAMES, *ROWS], "B": [NAMES, *ROWS]}),
    r"'1,234'.*\?decimal=": b"a;b\n1,234;2\n5,678;3\n",
    r"'1.234'.*\?decimal=": b"a;b\n1.234;2\n5.678;3\n",
    "Line 4 has 3 fields": b"a,b\n1,2\n3,4\n5,6,7\n8,9\n",
    "line 3 has a quote that is not closed": b'a,b\n1,2\n3,"x\n5,6\n7,8\n',
    "nested too deeply": b"[" * 100_000,
    "nested list or object": b'[{"a": {"b": 1}}]',
    "not lists of one length": b'{"a": [1, 2], "b": [1]}',
    "at line 2": b'{"a": 1}\n{"a": \n',
    "Line 3 is not LIBSVM": b"1 1:2\n0 1:3\n1 1:x\n",
    "index 1 twice": b"1 1:2 1:3\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (gzip.compress(b"1,2\n" * 1_000_000), "MAX_UPLOAD_BYTES"),
        (zipped({"a.csv": b"1,2\n" * 1_000_000}), "MAX_UPLOAD_BYTES"),
        (workbook({"A": [[1] * 50] * 300}), "MAX_UPLOAD_BYTES"),
        (b"1 999999999:1\n", "MAX_TABLE_COLUMNS"),
        (json.dumps([{str(i): 1} for i in range(2000)]).encode(), "MAX_TABLE_CELLS"),
        (parquet(pl.DataFrame({"a": [0] * 2_000_000})), "MAX_TABLE_CELLS"),
    ],
    ids=["gzip", "zip", "xlsx", "libsvm", "json", "parquet"],
)
def test_a_small_file_cannot_swell_past_the_limits(content, limit):
    assert len(content) < 100_000
    with pytest.raises(LimitError, match=limit):
        read_table(content, limits=Limits(max_upload_bytes=100_000, max_table_cells=1_000_000))
