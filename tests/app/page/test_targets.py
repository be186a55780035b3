"""Built-in targets, the paper's experiments, and the views round a job."""

from playwright.sync_api import expect

from tests.support.browser import button, check_access, downloaded, finished, forgive_refusals
from tests.support.service import LiveService


def run(page):
    button(page, "Run").click()


def choose_method(page, name, **options):
    page.get_by_text("Advanced options").click()
    page.locator("[name=method]").select_option(name)
    for option, value in options.items():
        page.locator(f"[name={option}]").fill(str(value))


def test_star_runs_by_keyboard_and_its_trajectory_plays(page, service):
    page.goto(f"{service.url}/#/targets")
    page.get_by_role("button", name="Run", exact=True).press("Enter")
    finished(page)
    page.reload()
    finished(page)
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
    assert downloaded(page, "Particles over the target’s density as PNG").startswith(b"\x89PNG")
    check_access(page)


def test_a_running_job_shows_progress_and_can_be_cancelled(page, service):
    page.goto(f"{service.url}/#/targets")
    choose_method(page, "svgd", iterations=1_000_000)
    run(page)
    expect(page.get_by_role("heading", name="Sampling, iteration")).to_be_visible()
    check_access(page)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("heading", name="Cancelled")).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator(".jobs li").first).to_contain_text("cancelled")


def test_a_failed_job_shows_its_error(page, service):
    page.goto(f"{service.url}/#/targets")
    page.get_by_role("radiogroup").get_by_text("Banana").click()
    choose_method(page, "lmc", a=100)
    run(page)
    expect(page.get_by_role("alert")).to_contain_text("lmc diverged")
    check_access(page)


def test_methods_are_compared_side_by_side(page, service):
    page.goto(f"{service.url}/#/targets")
    choose_method(page, "evi_im")
    page.get_by_role("checkbox", name="blob").check()
    run(page)
    expect(page.get_by_role("img", name="of each method").locator(".legendtext")).to_have_text(
        ["evi_im", "blob"]
    )
    expect(page.get_by_role("img", name="Particles of").locator(".point")).to_have_count(400)
    assert downloaded(page, "Mean ± sd over seeds as CSV").decode().splitlines()[2].startswith('"blob"')
    check_access(page)


def test_a_preset_runs_with_the_papers_settings(page, service):
    page.goto(f"{service.url}/#/targets")
    page.get_by_role("combobox", name="Experiment").select_option("mixture")
    check_access(page)
    button(page, "Run the experiment").click()
    settings = service.api.diagnostics(finished(page, ""))["settings"]
    assert (settings["target"]["name"], settings["particles"], settings["method"]["tau"]) == (
        "mixture",
        100,
        0.01,
    )


def test_the_api_documentation_renders(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Create Job").click()
    expect(page.get_by_text("With no tuning")).to_be_attached()


def test_it_asks_for_a_key_when_the_service_needs_one(page, tmp_path):
    with LiveService(tmp_path, workers=1, api_keys="open-sesame") as service:
        page.goto(f"{service.url}/#/targets")
        expect(page.get_by_label("API key")).to_be_focused()
        check_access(page)
        for key, answer in (("wrong", "That key was not accepted"), ("open-sesame", "A built-in target")):
            page.get_by_label("API key").fill(key)
            page.get_by_role("button", name="Continue").click()
            expect(page.get_by_text(answer)).to_be_visible()
        run(page)
        finished(page)  # with nothing left to fetch from a service that is about to stop
        assert downloaded(page, "Download report").startswith(b"<!doctype html>")
    forgive_refusals(page, 401)
