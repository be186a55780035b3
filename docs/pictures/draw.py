"""Takes the tutorial's pictures, by following it on a running service: python docs/pictures/draw.py URL."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

HERE = Path(__file__).parent
expect.set_options(timeout=60_000)

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1120, "height": 1230})

    def press(name, then):
        page.get_by_role("button", name=name, exact=True).click()
        expect(page.get_by_text(then).first).to_be_visible()

    page.goto(sys.argv[1])
    press("Try a made-up trial", then="1 concern")
    page.screenshot(path=HERE / "plan.png")
    press("Read 999 in 'age' as missing", then="no concerns")
    page.get_by_label("Use clinic as").select_option("group")
    page.get_by_text("Advanced options").click()
    page.locator("[name=seed]").fill("0")
    press("Run", then="Verdict")
    page.get_by_role("link", name="Edit and run again").click()
    page.get_by_label("depend on").select_option("arm")
    page.get_by_label("Name of the job").fill("Whom does the drug help?")
    press("Add interaction", then="age:arm")
    press("Run", then="Verdict")
    page.screenshot(path=HERE.parent / "page.png")
    page.locator("#effects .figures").screenshot(path=HERE / "effects.png")
