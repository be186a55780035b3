"""What cells mean: codes, case, units, lengths of time, answers, and the rules for one column."""

import pytest

from evi_service import InputError, Limits, ReadOptions, read_table
from evi_service.engine.tables.alike import as_numbers, require_read_alike
from evi_service.engine.tables.reading import table_from_rows
from evi_service.engine.tables.table import CellRules, level_finder
from evi_service.engine.tables.yes_no import affirmative


def read(text, **options):
    return read_table(text.encode(), ReadOptions(**options))


def column_of(cells, name="x", **options):
    table = read(f"{name},y\n" + "".join(f'"{cell}",1\n' for cell in cells), **options)
    return table.column(name), table.frame.to_series(0).to_list()


@pytest.mark.parametrize("before", [2, 1000])
def test_digits_with_a_leading_zero_are_levels_wherever_the_zero_first_comes(before):
    text = "zip,y\n" + "94110,1\n" * before + "02139,0\n"
    assert (read(text).column("zip").type, read(text).column("zip").levels) == ("text", ["02139", "94110"])
    assert read(text, as_number=["zip"]).frame.row(-1) == (2139, 0)


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["AA", "Aa", "aa"], 3),
        (["Rr", "rr"], 2),
        (["AaBb", "aabb", "AABB"], 3),
        (["mW", "MW", "kW"], 3),
        (["A", "a"], 2),
        (["Male", "male", "MALE", "female"], 2),
        (["M", "m", "F", "f"], 2),
        (["NO", "no", "nO", "yes"], 2),
        (["x", "X"], 1),
        (["drug", "drug.", "placebo"], 2),
    ],
)
def test_case_is_kept_where_it_carries_meaning(cells, levels):
    column, _ = column_of(cells * 5)
    assert (len(column.levels), column.doubtful_case) == (levels, [])


def test_doubtful_case_is_noted_and_can_be_kept():
    cells = ["A", "a", "B", "b"] * 5
    assert column_of(cells)[0].doubtful_case == ["A", "a", "B", "b"]
    assert column_of(cells, exact_case=["x"])[1] == cells


def test_a_level_is_found_loosely_only_where_that_is_safe():
    find = level_finder(["AA", "Aa", "drug", "02139"])
    assert [find(text) for text in ("Aa", "aa", " Drug.", "2139", "other")] == [1, None, 2, 3, None]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["$5", "€6"], "mixed"),
        (["5%", "6"], "mixed"),
        (["$5", "6", "USD 7"], "number"),
        (["5%", "0"], "number"),
    ],
)
def test_numbers_in_different_units_are_not_pooled(cells, kind):
    assert column_of(cells)[0].type == kind


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("x", ["１２", "－０．５", "٣"], [12, -0.5, 3]),
        ("x", ["4", ".a", "._"], [4, None, None]),
        ("x", ["0:30:00", "0:10:30", "1:00:05.5"], [1800, 630, 3605.5]),
        ("x", ["36:00:00", "12:00:00"], [129_600, 43_200]),
        ("x", ["0 days 00:30:00", "2 days 01:00:00"], [1800, 176_400]),
        ("x", ["PT30M", "PT1H5S"], [1800, 3605]),
        ("x", ["1h 30m", "45m"], [5400, 2700]),
        ("duration", ["12:30", "1:02:03"], [750, 3723]),
        ("sleep duration", ["7:30", "8:00"], [27_000, 28_800]),
        ("x", ["09:30:00", "14:00:00", "0:10:00"], ["09:30:00", "14:00:00", "0:10:00"]),
        ("x", ["5m", "10m"], ["5m", "10m"]),
    ],
)
def test_the_values_of_a_column(name, cells, values):
    assert column_of(cells, name)[1] == values


@pytest.mark.parametrize(
    "pair",
    [
        "ja|nein", "Oui|Non", "Sí|No", "tak|nie", "да|нет", "是|否", "はい|いいえ", "J|N", "T|F",
        "+|-", "1 - Yes|2 - No",
        "Yes (1)|No (2)", "case|control",
        "tested_positive|tested_negative", "HIV+|HIV-", "cured|not cured",
        "smoker|non-smoker", "employed|unemployed", "Checked|Unchecked", "01|00", "Yes, once|No, never",
    ],
)  # fmt: skip
def test_the_level_that_says_yes(pair):
    yes, no = pair.split("|")
    assert affirmative([yes, no]) == affirmative([no, yes]) == yes


@pytest.mark.parametrize("pair", ["F|M", "B|M", "left|right", "2|3", "yes|ja"])
def test_other_pairs_say_neither(pair):
    assert affirmative(pair.split("|")) is None


def test_a_missing_code_for_one_column_leaves_the_others_alone():
    table = read("a:b,weight,g\n99,99,99\n99.0,80,x\n30,70,y\n", missing_in=["a:b:99", "G:x"])
    assert table.frame.rows() == [(None, 99, "99"), (None, 80, None), (30, 70, "y")]


def test_a_word_can_be_kept_in_one_column():
    assert read("region,x\nNA,NA\nEU,2\n", keep_in=["region:NA"]).frame.rows() == [("NA", None), ("EU", 2)]


def test_blanks_as_no():
    table = read(
        "box,n,answer,r\nEmail,2,ja,1\n,,,NA\nemail,NA,nein,1\n", blank_no=["box", "n", "answer", "r"]
    )
    assert table.frame.rows() == [(True, 2, True, 1), (False, 0, False, 0), (True, None, False, 1)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"missing_in": ["999"]}, "column:code"),
        ({"missing_in": ["agee:999"]}, "Did you mean 'age'"),
        ({"blank_no": ["g"]}, "no box"),
    ],
)
def test_a_rule_that_cannot_apply_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read("age,g\n1,a\n2,b\n3,\n", **options)


def test_rows_to_predict_are_read_by_the_rules_of_training():
    rules = CellRules(missing_in=["age:999"], blank_no=["box", "label"])
    rows = [
        {"age": 999, "box": None, "g": "male", "hour": "09", "wait": "5:30:00"},
        {"age": 40, "box": "Email", "g": "Male", "hour": "10", "wait": "6:00:00"},
    ]
    table = table_from_rows(rows, rules, Limits())
    assert [row[:3] for row in table.frame.rows()] == [(None, False, "male"), (40, True, "Male")]
    assert as_numbers(table, table.column("hour")).to_list() == [9, 10]
    assert as_numbers(table, table.column("wait")).to_list() == [19_800, 21_600]
    assert as_numbers(table, table.column("g")) is None

    plain = read("age,box,g\n1,x,a\n")
    require_read_alike(plain, rules, ["g"], "dataset")
    with pytest.raises(InputError, match="age:999"):
        require_read_alike(plain, rules, ["age"], "dataset")


BODY = "".join(f"{20 + i},{i / 4 + 0.25},{'ab'[i % 2]}\n" for i in range(8))


@pytest.mark.parametrize(
    ("header", "names", "rows"),
    [
        ("age,dose,arm\nyears,mg,\n", ["age", "dose", "arm"], 2),
        ("age,dose,arm\n,[mg],\n", ["age", "dose", "arm"], 2),
        ("age,dose,arm\nAge at entry,Daily dose,Study arm\nyears,mg/kg,-\n", ["age", "dose", "arm"], 3),
        ("Patient,,arm\nage,dose,\n", ["Patient - age", "Patient - dose", "arm"], 2),
        ("x,x,g\nmean,sd,first\n", ["x - mean", "x - sd", "g"], 2),
        ("Scores,,Arm?\nFirst,Second,Response\n", ["Scores - First", "Scores - Second", "Arm?"], 2),
    ],
)
def test_a_header_of_several_rows(header, names, rows):
    table = read(header + BODY)
    assert ([column.name for column in table.info.columns], table.info.rows) == (names, 8)
    assert (table.info.read_as.header_row, table.info.read_as.header_rows) == (1, rows)


@pytest.mark.parametrize("first", ["unknown,0.5,a", "unknown,refused,a", "NA,NA,c", ",,c"])
def test_an_odd_first_row_of_data_is_no_header(first):
    assert read(f"age,dose,arm\n{first}\n{BODY}").info.rows == 9


def test_the_rows_of_a_header_can_be_given():
    assert read("age,dose,arm\nyears,mg,\n" + BODY, header_rows=1).column("age").type == "mixed"
    assert read("age,dose,arm\n1,2,3\n" + BODY, header_rows=2).info.rows == 8


@pytest.mark.parametrize(
    ("encoding", "word", "other"),
    [
        ("gbk", "北京", "上海"),
        ("gbk", "男", "女"),
        ("cp932", "東京", "大阪"),
        ("cp932", "はい", "いいえ"),
        ("cp949", "서울특별시", "부산광역시"),
        ("cp950", "台北市", "高雄市"),
        ("cp1252", "d’été", "größer"),
    ],
)
def test_a_short_file_in_a_code_page(encoding, word, other):
    table = read_table(f"city,y\n{word},1\n{other},0\n".encode(encoding))
    assert table.frame.to_series(0).to_list() == [word, other]
