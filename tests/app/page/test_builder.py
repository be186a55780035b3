"""Building a regression by clicking."""

from playwright.sync_api import expect

from tests.support.browser import (
    button,
    cells,
    downloaded,
    forgive_refusals,
    formula,
    give_file,
    planned,
    run,
)
from tests.support.data import ROOT

AWKWARD = ROOT / "tests" / "support" / "awkward"
HOSTILE = "<img src=x onerror=alert(1)>"


def ticked(page):
    planned(page)
    return page.locator(".roles .check:has(:checked)").all_inner_texts()


def test_the_ticks_are_the_columns_used_whether_guessed_clicked_or_typed(page, service, churn):
    header, *rows = churn.read_text().splitlines()
    page.goto(service.url)
    give_file(
        page, "\n".join([f"id,same,{header}", *(f"{i},1,{row}" for i, row in enumerate(rows))]).encode()
    )
    assert ticked(page) == ["months", "tickets", "plan", "autopay", "churned"]
    expect(page.get_by_text("Not used: it is constant")).to_be_visible()
    page.get_by_role("textbox", name="Formula").fill("churned ~ (Months + plan + tickets)^2 - plan:tickets")
    assert ticked(page) == ["months", "tickets", "plan", "churned"]
    page.get_by_role("checkbox", name="tickets").uncheck()
    formula(page).to_have_value("churned ~ months + plan + months:plan")
    page.get_by_label("Use months as").select_option("log")
    formula(page).to_have_value("churned ~ log(months) + plan + log(months):plan")
    planned(page)
    button(page, "Remove log(months):plan").click()
    page.get_by_label("Baseline of plan").select_option("team")
    planned(page)
    page.get_by_label("Event").select_option("no")
    used = ticked(page)
    data = service.api.diagnostics(run(page))["data"]
    assert ([*data["features"], data["label"]], data["baselines"], data["positive"]) == (
        used,
        {"plan": "team"},
        "no",
    )


def test_a_count_is_offered_its_families_and_pasted_cells_are_a_table(page, service, churn):
    page.goto(service.url)
    expect(page.get_by_text("Drop a table here")).to_be_visible()
    page.evaluate(
        """text => {
            const clipboardData = new DataTransfer();
            clipboardData.setData("text/plain", text);
            document.body.dispatchEvent(new ClipboardEvent("paste", {clipboardData, bubbles: true}));
        }""",
        churn.read_text().replace(",", "\t"),
    )
    planned(page)
    page.get_by_label("Outcome").select_option("tickets")
    button(page, "A count (poisson)").click()
    expect(page.get_by_text("This models the mean of tickets")).to_be_visible()
    formula(page).to_have_value("tickets ~ months + plan + autopay + churned")
    forgive_refusals(page, 422)


def test_a_fix_for_a_job_from_elsewhere_asks_for_the_file(page, service):
    dataset = service.api.upload(AWKWARD / "sentinel999.csv")
    target = {"name": "logistic_regression", "dataset": dataset, "label": "y", "exclude": ["dose"]}
    page.goto(f"{service.url}/#/jobs/{service.api.run({'target': target, 'seed': 0})}")
    expect(page.get_by_text("Settle the points below")).to_be_visible()
    page.get_by_role("link", name="Review the concerns").click()
    button(page, "Read 999 in 'age' as missing").click()
    expect(page.get_by_text("Choose the file again")).to_be_visible()
    give_file(page, AWKWARD / "sentinel999.csv")
    planned(page, "270 of 300 rows, no concerns")
    assert ticked(page) == ["age", "arm", "y"]


def test_an_ambiguous_file_can_be_read_again_with_an_option(page, service):
    page.goto(service.url)
    give_file(page, b"x;y\n1,234;0\n5,678;1\n")
    expect(page.get_by_role("alert")).to_contain_text("decimal mark")
    page.locator("[name=decimal]").select_option(",")
    button(page, "Read it again").click()
    expect(page.get_by_text("1.234, 5.678")).to_be_visible()
    forgive_refusals(page, 422)


def test_names_stay_text_and_whole(page, service, churn):
    page.goto(service.url)
    give_file(page, churn.read_bytes().replace(b"tickets", HOSTILE.encode()), HOSTILE)
    page.get_by_label("Name of the job").fill(HOSTILE)
    assert HOSTILE in ticked(page)
    run(page)
    assert cells(page, "Coefficients")[2][0] == HOSTILE
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.get_by_role("img", name="Odds ratios side by side")).to_contain_text(HOSTILE)
    page.get_by_text("Trace, histograms and pairs").click()
    expect(page.get_by_role("img", name="histogram")).to_contain_text(HOSTILE)
    assert b"<img" not in downloaded(page, "A histogram of each parameter as SVG")
    expect(page.locator("main img")).to_have_count(0)


EDITS = [
    ("y ~ a * b + c", "drop('a')", "y ~ b + c"),
    ("y ~ .", "drop('a b')", "y ~ . - `a b`"),
    ("y ~ . - a", "add('a')", "y ~ . + a"),
    ("y ~ a + (1 + a | g)", "drop('a')", "y ~ (1 | g)"),
    ("y ~ a + (1 + a || g)", "recast('a', 'curve')", "y ~ ns(a, 3) + (1 + ns(a, 3) || g)"),
    ("y ~ log + log(x) + I(x + 1e-3)", "drop('log')", "y ~ log(x) + I(x + 1e-3)"),
    ("y ~ `a + (b` + `$&`", "recast('$&', 'log')", "y ~ `a + (b` + log(`$&`)"),
    ("y ~ 0 + g + n", "recast('n', 'offset')", "y ~ 0 + g + offset(log(n))"),
    ("y ~ a", "drop('a')", "y ~ 1"),
]


def test_a_click_changes_only_its_own_terms(page, service):
    page.goto(service.url)
    script = """async text => {{
        const formula = new (await import("./static/builder/formula.js")).Formula(text);
        formula.{};
        return String(formula);
    }}"""
    assert [page.evaluate(script.format(edit), text) for text, edit, _ in EDITS] == [
        each[2] for each in EDITS
    ]
