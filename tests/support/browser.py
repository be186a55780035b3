"""Steps that a person takes on the page."""

import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

# A view is there, none of its parts is still being fetched, and each plot is drawn at its present width.
DRAWN = """() => document.querySelector("h1")
    && !document.querySelector("[aria-busy=true], .waiting, #compare .choices:empty")
    && [...document.querySelectorAll(".plot")].every(plot => plot.layout?.width === plot.clientWidth)"""


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def give_file(page, content, name="table.csv"):
    content = content if isinstance(content, bytes) else content.read_bytes()
    page.locator("[type=file]").first.set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": content}
    )


def planned(page, words=r"rows, "):
    expect(page.locator(".bar .status")).to_contain_text(re.compile(words))


def formula(page):
    return expect(page.get_by_role("textbox", name="Formula"))


def drawn(page):
    page.wait_for_function(DRAWN)


def finished(page, verdict="good"):
    """The job's id, once its result is shown."""
    expect(page.get_by_role("heading", name=f"Verdict: {verdict}")).to_be_visible()
    drawn(page)
    return re.search(r"#/jobs/(\w+)", page.url)[1]


def run(page, verdict="good"):
    button(page, "Run").click()
    return finished(page, verdict)


def downloaded(page, name):
    with page.expect_download() as download:
        button(page, name).click()
    return download.value.path().read_bytes()


def cells(page, table):
    rows = page.get_by_role("group", name=table, exact=True).locator("tbody tr")
    expect(rows.first).to_be_visible()
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")


def forgive_refusals(page, status):
    """Chromium itself logs each answer with an error status."""
    assert page.complaints
    page.complaints[:] = [text for text in page.complaints if f"status of {status}" not in text]


def check_access(page):
    """axe-core, and no sideways scrolling: wide and light, and then narrow and dark."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    for width, scheme in ((360, "dark"), (1280, "light")):
        page.set_viewport_size({"width": width, "height": 720})
        page.emulate_media(color_scheme=scheme)
        page.wait_for_function(f"() => innerWidth === {width}")
        drawn(page)
        found = page.evaluate("axe.run({resultTypes: ['violations'], preload: false})")["violations"]
        assert not found, [
            (each["id"], each["nodes"][0]["html"], each["nodes"][0]["failureSummary"]) for each in found
        ]
        page.wait_for_function(f"() => document.documentElement.scrollWidth <= {width}")
