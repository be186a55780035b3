"""What holds for every concern, and for tables that should have none."""

import json

import pytest
from hypothesis import given, settings, strategies as st

from evi_service import InputError
from tests.support.asking import Asking
from tests.support.data import DATA, REFERENCES, reference

NAMES = [
    "id",
    "Freq",
    "n",
    "total",
    "zip",
    "date",
    "weight",
    "pweight",
    "region",
    "bmi",
    "a b",
    "x:y",
    "alive",
    "in",
]
CELLS = [
    ["0", "1"],
    ["1", "2", ""],
    ["0", "1", "-9"],
    ["x", ""],
    ["NA", "EU", "APAC"],
    ["low", "high", "medium", "b", "B"],
    ["0.25", "0.5", "0", "1", ""],
    ["45000", "45001", "45700.5"],
    ["1e99", "-999", "3", "0"],
    ["true", "false", ""],
    [""],
    ["20"],
    [*map(str, range(12)), "999", ""],
    [*map(str, range(30)), "7a"],
]


@st.composite
def askings(draw):
    rng, rows = draw(st.randoms(use_true_random=True)), draw(st.sampled_from([3, 8, 60]))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    kinds = {"y": draw(st.sampled_from(CELLS[:3] * 3 + CELLS))} | {
        name: draw(st.sampled_from(CELLS)) for name in names
    }
    columns = {name: [cell or None for cell in rng.choices(cells, k=rows)] for name, cells in kinds.items()}
    written = f"y ~ {' * '.join(f'`{name}`' for name in names[:2])}"
    spellings = [
        {},
        {"features": names[:2]},
        {"formula": "y ~ ."},
        {"formula": written},
        {"weights": names[0]},
    ]
    spellings += [{"formula": written, "family": family} for family in ("poisson", "ordinal", "gaussian")]
    return Asking.of(columns, **draw(st.sampled_from(spellings)))


def concerns_of(asking):
    try:
        return asking.plan.concerns
    except InputError as error:
        return getattr(error, "concerns", [])


@settings(max_examples=150)
@given(askings())
def test_any_table_gets_a_plan_or_a_refusal_and_no_fix_is_offered_twice(asking):
    for concern in concerns_of(asking):
        for fix in filter(None, (concern.fix, concern.dismiss)):
            assert fix not in [each.fix for each in concerns_of(asking.applied(fix))]


@pytest.mark.real_data
@pytest.mark.parametrize("name", REFERENCES)
def test_the_reference_sets_have_no_serious_concern(name):
    case = reference(name)
    target = {"name": "logistic_regression", "dataset": "t", "label": case["label"]}
    assert not any(serious for *_, serious in Asking((DATA / case["file"]).read_bytes(), target).found)


@pytest.mark.real_data
def test_the_regression_cases_have_no_concern():
    cases = {path.stem: json.loads(path.read_text()) for path in (DATA / "regressions").glob("*.json")}
    found = {
        name: Asking(
            (DATA / "regressions" / case["file"]).read_bytes(), case["target"] | {"dataset": "t"}
        ).found
        for name, case in cases.items()
    }
    assert len(found) > 10 and found == {name: [] for name in cases}
