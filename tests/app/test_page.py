"""The web page, in real Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.service import LiveService

HOSTILE = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def page(browser):
    """Fails the test on a console error, a dialog, or a request that leaves loopback."""
    page = browser.new_page()
    page.complaints, requests = [], []
    page.on("console", lambda message: message.type == "error" and page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.on("dialog", lambda dialog: (page.complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    origin = page.evaluate("location.origin")
    page.close()
    assert page.complaints == []
    assert [url for url in requests if not url.startswith((f"{origin}/", "data:", "blob:"))] == []


def run(page):
    page.get_by_role("button", name="Run", exact=True).click()


def choose_method(page, name, **options):
    page.get_by_text("Advanced options").click()
    page.locator("[name=method]").select_option(name)
    for option, value in options.items():
        page.locator(f"[name={option}]").fill(str(value))


def give_file(page, content):
    page.locator("[type=file]").set_input_files(
        {"name": "table.csv", "mimeType": "text/csv", "buffer": content}
    )


def forgive_refusals(page, status):
    """Chromium itself logs each answer with an error status."""
    assert page.complaints
    page.complaints[:] = [text for text in page.complaints if f"status of {status}" not in text]


def test_star_runs_by_keyboard_and_its_trajectory_plays(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="Run", exact=True).press("Enter")
    expect(page.get_by_role("heading", name="Verdict: good")).to_be_visible()
    page.reload()
    plane = page.get_by_role("img", name="Particles over")
    expect(plane.locator(".point")).to_have_count(200)
    last = plane.locator(".point").first.get_attribute("transform")
    page.get_by_role("slider").fill("0")
    expect(plane.locator(".point").first).not_to_have_attribute("transform", last)
    page.get_by_role("button", name="Play").click()
    expect(plane.locator(".point").first).to_have_attribute("transform", last)
    with page.expect_download() as download:
        page.get_by_role("button", name="Particles as CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 201


def test_a_table_gives_a_forest_plot_and_its_names_stay_text(page, service, churn):
    page.goto(service.url)
    give_file(page, churn.read_bytes().replace(b"tickets", HOSTILE.encode()))
    expect(page.get_by_text("500 rows, 5 columns")).to_be_visible()
    expect(page.locator("[name=label]")).to_have_value("churned")
    expect(page.locator("[name=positive]")).to_have_value("")
    page.get_by_role("checkbox", name="months").uncheck()
    run(page)
    forest = page.get_by_role("img", name="Forest plot")
    expect(forest.locator(".ytick")).to_have_text(
        ["intercept", HOSTILE, "plan[plus]", "plan[team]", "autopay[yes]"]
    )
    summary = service.api.diagnostics(page.url.rpartition("/")[2])["summary"]
    assert forest.evaluate("plot => plot.data[2].x") == [row["q50"] for row in summary]
    page.get_by_label("Scale").select_option("odds")
    expect(forest.locator(".xtitle")).to_have_text("Odds ratios")
    expect(page.get_by_role("img", name="histogram")).to_contain_text(HOSTILE)
    expect(page.locator("main img")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 700})
    expect(forest.locator("svg").first).to_have_attribute("width", "302")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_running_job_shows_progress_and_can_be_cancelled(page, service):
    page.goto(service.url)
    choose_method(page, "svgd", iterations=1_000_000)
    run(page)
    expect(page.get_by_role("heading", name="Sampling, iteration")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("heading", name="Cancelled")).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("tbody tr").first).to_contain_text("cancelled")


def test_a_failed_job_shows_its_error(page, service):
    page.goto(service.url)
    page.get_by_text("Banana").click()
    choose_method(page, "lmc", a=100)
    run(page)
    expect(page.get_by_role("alert")).to_contain_text("lmc diverged")


def test_an_ambiguous_file_can_be_read_again_with_an_option(page, service):
    page.goto(service.url)
    give_file(page, b"x;y\n1,234;0\n5,678;1\n")
    expect(page.get_by_role("alert")).to_contain_text("decimal mark")
    page.get_by_text("Read the file differently").click()
    page.locator("[name=decimal]").select_option(",")
    page.get_by_role("button", name="Read it again").click()
    expect(page.get_by_text("1.234, 5.678")).to_be_visible()
    forgive_refusals(page, 422)


def test_methods_are_compared_side_by_side(page, service):
    page.goto(service.url)
    choose_method(page, "evi_im")
    page.get_by_role("checkbox", name="blob").check()
    run(page)
    expect(page.get_by_role("img", name="of each method").locator(".legendtext")).to_have_text(
        ["evi_im", "blob"]
    )
    expect(page.get_by_role("img", name="Particles over").locator(".point")).to_have_count(400)


def test_the_api_documentation_renders(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Create Job").click()
    expect(page.get_by_text("With no tuning")).to_be_attached()


def test_it_asks_for_a_key_when_the_service_needs_one(page, tmp_path):
    with LiveService(tmp_path, workers=1, api_keys="open-sesame") as service:
        page.goto(service.url)
        for key, answer in (("wrong", "That key was not accepted"), ("open-sesame", "Your data")):
            page.get_by_label("API key").fill(key)
            page.get_by_role("button", name="Continue").click()
            expect(page.get_by_text(answer)).to_be_visible()
        run(page)
        expect(page.get_by_role("heading", name="Verdict: good")).to_be_visible()
    forgive_refusals(page, 401)
