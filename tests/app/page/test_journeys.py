"""From a file to a report, with the page's numbers held against the API's."""

import csv
import io
import re
import struct

import pytest
from playwright.sync_api import expect

from tests.support.browser import (
    button,
    cells,
    check_access,
    downloaded,
    finished,
    forgive_refusals,
    formula,
    give_file,
    planned,
    run,
)
from tests.support.data import ROOT

AWKWARD = ROOT / "tests" / "support" / "awkward"


def agree(shown, values):
    """Each text is its value, to the decimals that it has."""
    for text, value in zip(shown, values, strict=True):
        decimals = len(text.partition(".")[2])
        assert float(text.replace("−", "-").replace(",", "")) == pytest.approx(
            value, abs=0.501 * 10**-decimals
        )


def agrees_with_the_summary(page, table, diagnostics):
    summary = {row["name"]: row for row in diagnostics["summary"]}
    rows = cells(page, table)
    for name, *shown in rows:
        agree(shown[:4], [summary[name][key] for key in ("mean", "sd", "q025", "q975")])
    return [row[0] for row in rows]


def test_a_misread_file_is_fixed_extended_compared_and_reported(page, service, tmp_path):
    api = service.api
    page.goto(service.url)
    transfer = page.evaluate_handle(
        "text => { const t = new DataTransfer(); t.items.add(new File([text], 'sentinel999.csv')); return t }",
        (AWKWARD / "sentinel999.csv").read_text(),
    )
    check_access(page)
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": transfer})
    planned(page, "300 of 300 rows, 1 concern")
    expect(page.get_by_text("This models the probability that y is 1")).to_be_visible()
    expect(page.get_by_label("Baseline of arm")).to_have_value("drug")
    page.get_by_text("Advanced options").click()
    check_access(page)
    button(page, "Read 999 in 'age' as missing").click()
    planned(page, "270 of 300 rows, no concerns")
    page.get_by_label("Name of the job").fill("Plain sentinel")
    first = run(page)
    assert api.diagnostics(first)["summary"][1]["mean"] == pytest.approx(0.049, abs=0.005)

    page.get_by_role("link", name="Edit and run again").click()
    planned(page, "270 of 300")
    page.get_by_label("depend on").select_option("arm")
    button(page, "Add interaction").click()
    formula(page).to_have_value("y ~ age + dose + arm + age:arm")
    planned(page)
    second = run(page)
    names = agrees_with_the_summary(page, "Coefficients", api.diagnostics(second))
    assert names == ["intercept", "age", "dose", "arm[placebo]", "age:arm[placebo]"]
    effect = api.expect(200, "POST", f"/v1/jobs/{second}/effects", json={"level": 0.95})["effects"][0]
    sentence = page.get_by_text("For each 10 added to age").inner_text()
    said = re.search(r"is (\S+) percentage points higher \(95% interval: (\S+) to (\S+)\)", sentence).groups()
    agree(said, [1000 * effect[key] for key in ("mean", "lower", "upper")])

    ranking = api.expect(200, "POST", "/v1/rankings", json={"jobs": [first, second]})
    ranked = cells(page, "Ranking")
    for row, model in zip(ranked, ranking["models"], strict=True):
        assert row[0] == f"{'Plain sentinel' if model['job'] == first else 'This model'}: {model['model']}"
        agree(row[1:], [model[key] for key in ("elpd", "se", "elpd_difference", "se_difference", "p_loo")])

    predict = page.locator("#predict")
    predict.get_by_label("age").fill("30")
    predict.get_by_label("dose").fill("0.5")
    predict.get_by_label("arm").select_option("drug")
    button(predict, "Predict").click()
    question = {"rows": [{"age": 30, "dose": 0.5, "arm": "drug"}], "level": 0.95}
    (expected,) = api.expect(200, "POST", f"/v1/jobs/{second}/predictions", json=question)["predictions"]
    agree(cells(page, "Predictions")[0][3:], [expected[key] for key in ("probability", "lower", "upper")])
    give_file(page, b"id,age,dose,arm\nAda,30,0.5,drug\nBo,999,0,drug\n")
    expect(predict.get_by_text("Ada")).to_be_visible()
    saved = list(csv.DictReader(io.StringIO(downloaded(page, "Predictions as CSV").decode("utf-8-sig"))))
    assert [row["probability"] and float(row["probability"]) for row in saved] == [
        pytest.approx(expected["probability"]),
        "",
    ]
    check_access(page)

    assert downloaded(page, "Along age, by arm as SVG").startswith(b"<svg")
    assert struct.unpack(">4s8xI", downloaded(page, "Odds ratios side by side as PNG")[4:20]) == (
        b"\r\n\x1a\n",
        2400,
    )
    (report := tmp_path / "report.html").write_bytes(downloaded(page, "Download report"))
    page.context.set_offline(True)
    page.goto(report.as_uri())
    assert page.get_by_text("For each 10 added to age").inner_text() == sentence
    assert agrees_with_the_summary(page, "Coefficients", api.diagnostics(second)) == names
    assert cells(page, "Ranking") == ranked
    expect(page.locator("#methods")).to_contain_text("We read 999 in age as missing")
    expect(page.locator("#repeat")).to_contain_text("age:999")
    check_access(page)


def test_a_multilevel_model_by_keyboard_alone(page, service):
    def reach(target, *keys):
        """Tab to a control, however far away it is, and press keys there."""
        control = target.element_handle()
        for _ in range(120):
            if control.evaluate("node => node === document.activeElement"):
                break
            page.keyboard.press("Tab")
        expect(target).to_be_focused()
        for key in keys:
            page.keyboard.press(key)

    page.goto(service.url)
    reach(button(page, "Try a made-up trial"), "Enter")
    planned(page, "1 concern")
    reach(button(page, "Read 999 in 'age' as missing"), "Enter")
    planned(page, "no concerns")
    reach(page.get_by_label("Use clinic as"), "ArrowDown")
    formula(page).to_have_value("recovered ~ age + smoker + arm + (1 | clinic)")
    planned(page)
    expect(page.get_by_label("Use clinic as")).to_be_focused()
    reach(page.get_by_role("checkbox", name="smoker", exact=True), "Space")
    planned(page)
    reach(page.get_by_label("arm varies by clinic"), "Space")
    formula(page).to_have_value("recovered ~ age + arm + (1 + arm | clinic)")
    planned(page)
    reach(button(page, "Run"), "Enter")
    job = finished(page)

    diagnostics = service.api.diagnostics(job)
    spreads = agrees_with_the_summary(page, "Spread between levels", diagnostics)
    assert spreads[:2] == ["sd(intercept|clinic)", "sd(arm[drug]|clinic)"]
    summary = {row["name"]: row for row in diagnostics["summary"]}
    levels = cells(page, "Each level's effect")
    assert len(levels) == 30
    for group, level, term, *shown in levels:
        agree(shown, [summary[f"{term}|{group}[{level}]"][key] for key in ("mean", "q025", "q975")])
    expect(page.get_by_text("Between the 15 levels of clinic")).to_have_count(2)

    reach(button(page, "Rename"), "Enter", *"Clinics", "Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Clinics")
    reach(button(page.get_by_role("navigation", name="Parts"), "Predict"), "Enter")
    expect(page.locator("#predict")).to_be_focused()
    reach(button(page.locator("#predict"), "Predict"), "Enter")
    assert cells(page, "Predictions")[0][3] == "new"
    check_access(page)
    with page.expect_download() as download:
        reach(button(page, "Download report"), "Enter")
    assert download.value.suggested_filename == "clinics.html"
    reach(page.get_by_role("link", name="Jobs"), "Enter")
    reach(page.get_by_label("Find by name"), *"clinic")
    expect(page.locator(".jobs a")).to_have_text(["Clinics"])
    check_access(page)


def test_a_model_is_corrected_at_its_line_run_and_edited(page, service):
    page.goto(f"{service.url}/#/model")
    planned(page, "Ready")  # or its answer would be taken for the first example's
    for example in ("Two proportions", "A density of your own", "A straight line", "Eight schools"):
        with page.expect_response("**/v1/plans") as answer:
            page.get_by_label("Start from an example").select_option(example)
        assert answer.value.status == 200
    code = page.get_by_role("textbox", name="Code", exact=True)
    right = code.input_value()
    code.fill(right.replace("cauchy", "cauchi"))
    expect(page.get_by_role("alert")).to_contain_text("Line 3")
    expect(page.locator(".faulty")).to_have_text("tau ~ cauchi(0, 5)")
    check_access(page)
    button(page, "Go to line 3").click()
    page.keyboard.type("tau ~ cauchy(0, 5)")
    planned(page, "Ready: 18 values")
    job = run(page)
    diagnostics = service.api.diagnostics(job)
    assert len(agrees_with_the_summary(page, "Parameters", diagnostics)) == 18
    assert diagnostics["summary"][0]["mean"] == pytest.approx(4.4, abs=0.7)
    check_access(page)

    page.get_by_role("link", name="Edit and run again").click()
    expect(code).to_have_value(right)
    planned(page, "Ready: 18 values")
    assert service.api.particles(run(page)).tolist() == service.api.particles(job).tolist()
    forgive_refusals(page, 422)
