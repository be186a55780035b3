"""The shipped nginx example, in real nginx and Chromium."""

import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from evi_service import Client
from evi_service.app.client.errors import RequestError
from tests.support.data import ROOT
from tests.support.service import TRIVIAL, Api, LiveService, free_port, until

TABLE = b"x,y\n" + b"1.234567,0\n2.345678,1\n" * 100_000


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    """Serves the example under /evi/, and nginx's defaults under /bare/."""
    if shutil.which("nginx") is None:
        pytest.skip("nginx is not installed")
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    origin = f"http://127.0.0.1:{port}"
    with LiveService(folder, workers=1, public_url=f"{origin}/evi/") as service:
        example = (ROOT / "examples" / "nginx.conf").read_text().replace("http://127.0.0.1:8000", service.url)
        temporary = "".join(
            f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off; {temporary}"
            f"server {{ listen 127.0.0.1:{port};\n{example} location /bare/ {{ proxy_pass {service.url}/evi/; }} }} }}"
        )
        with subprocess.Popen(["nginx", "-e", folder / "log", "-c", folder / "nginx.conf"]) as nginx:
            try:
                with Api(f"{origin}/evi") as api:
                    until(api.is_ready)
                yield origin
            finally:
                nginx.terminate()


def test_the_page_and_the_api_documentation_work_under_a_sub_path(origin, page):
    page.goto(f"{origin}/evi")
    with Api(f"{origin}/evi") as api:
        page.goto(f"{origin}/evi/#/jobs/{api.run({'target': 'star'})}")
    expect(page.locator("main svg").first).to_be_visible()
    assert f"{origin}/evi/v1/jobs -d" in page.content()
    posting = "async (body) => (await (await import('./static/api.js')).post('/v1/jobs', body)).id"
    assert page.evaluate(posting, TRIVIAL)
    page.get_by_role("link", name="API").click()
    expect(page.get_by_text("/v1/datasets").first).to_be_visible()


@pytest.mark.parametrize("path", ["evi", "bare"])
def test_location_leads_through_the_proxy_and_only_its_origin_may_post(origin, path):
    with Api(origin) as api:
        created = api.post(f"/{path}/v1/jobs", json=TRIVIAL, headers={"Origin": origin})
        assert created.headers["Location"] == f"/evi/v1/jobs/{created.json()['id']}"
        api.expect(200, "GET", created.headers["Location"])
        assert api.get(f"/{path}/openapi.json").json()["servers"] == [{"url": "/evi"}]
        foreign = api.expect(
            403, "POST", f"/{path}/v1/jobs", json=TRIVIAL, headers={"Origin": "http://127.0.0.1:1"}
        )
        assert "EVI_PUBLIC_URL" in foreign["detail"]


def test_the_example_takes_a_large_upload_and_a_proxys_refusal_is_explained(origin):
    with Client(f"{origin}/evi") as client:
        assert client.upload(TABLE)["rows"] == 200_000
    with Client(f"{origin}/bare") as client, pytest.raises(RequestError, match="client_max_body_size"):
        client.upload(TABLE)
