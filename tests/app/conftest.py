"""Real Chromium, for the tests of the page."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)

# The service draws a seed for a job that has none, and a verdict depends on it. Such jobs get 1, 2, 3 and so on.
SEEDING = """{
    const usual = fetch;
    let seed = 0;
    window.fetch = (url, options) => {
        if (options?.method !== "POST" || !String(url).endsWith("/v1/jobs")) return usual(url, options);
        return usual(url, {...options, body: JSON.stringify({seed: ++seed, ...JSON.parse(options.body)})});
    };
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def page(browser):
    """Fails the test on a console error, a dialog, or a request that goes anywhere but to the service."""
    page = browser.new_page()
    page.set_default_timeout(60_000)
    page.add_init_script(SEEDING)
    page.complaints, requests = [], []
    page.on("console", lambda message: message.type == "error" and page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.on("dialog", lambda dialog: (page.complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert page.complaints == []
    own = ("/".join(requests[0].split("/")[:3]) + "/", "data:", "blob:", "file:")
    assert [url for url in requests if not url.startswith(own)] == []
