"""A Redis that someone else runs: with an ACL, a password, TLS and options in its URL."""

import re
import resource
import shutil
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from evi_service.worker.queue import JobQueue
from evi_service.worker.settings import Settings
from evi_service.worker.store.address import AddressError, read_address
from evi_service.worker.store.connection import Connection
from tests.support.data import ROOT, regression
from tests.support.servers import Server
from tests.support.service import ENDLESS, TRIVIAL, LiveService, free_port, refusal, until

PASSWORD = "hush;hush@2"
RULE = re.search(
    r"ACL SETUSER evi on >PASSWORD (.*?)```", (ROOT / "docs" / "redis.md").read_text(), re.DOTALL
)[1].split()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("redis"), password="admin") as running:
        allow(running, "evi")
        yield running


def allow(server, user, *more):
    server.admin.execute_command("ACL", "SETUSER", user, "reset", "on", f">{PASSWORD}", *RULE, *more)


def url_of(server, user="evi", password=PASSWORD):
    return f"redis://{user}:{password}@127.0.0.1:{server.port}"


@pytest.fixture(scope="module")
def managed(server, tmp_path_factory):
    options = "socket_timeout=5&retry_on_timeout=true&health_check_interval=10&decode_responses=True"
    ambient = {"CELERY_BROKER_URL": f"{server.url}/9", "CELERY_RESULT_BACKEND": f"{server.url}/9"}
    with LiveService(
        tmp_path_factory.mktemp("managed"),
        workers=1,
        variables=ambient,
        redis_url=f"{url_of(server)}/3?{options}",
    ) as live:
        yield live
    assert "hush" not in live.log()


@contextmanager
def without(server, managed, right):
    allow(server, "evi", right)
    try:
        yield
    finally:
        allow(server, "evi")
        until(managed.api.is_ready)


def test_the_documented_rule_is_enough_for_everything(server, managed, churn):
    api = managed.api
    dataset = api.upload(churn)
    job = api.run({"target": regression(dataset, "churned"), "name": "first"})
    api.expect(200, "POST", f"/v1/jobs/{job}/predictions", json={"dataset": dataset})
    api.expect(200, "PATCH", f"/v1/jobs/{job}", json={"name": None})
    api.expect(200, "POST", f"/v1/jobs/{api.started(ENDLESS)}/cancel")
    comparison = api.compare({"target": "gaussian", "methods": ["auto"], "seeds": 1})["id"]
    for path in ("jobs?name=a", "datasets", "comparisons", f"jobs/{job}/particles", f"jobs/{job}/trajectory"):
        api.expect(200, "GET", f"/v1/{path}")
    assert api.metric("evi_store_memory_bytes") > api.metric("evi_store_record_bytes") > 0
    for path in (f"jobs/{job}", f"datasets/{dataset}", f"comparisons/{comparison}"):
        api.expect(204, "DELETE", f"/v1/{path}")
    assert server.admin.acl_log() == []
    assert list(server.admin.info("keyspace")) == ["db3"]
    assert "no cap on its memory" in managed.log()


def test_jobs_still_run_when_the_channel_is_taken_away(server, managed):
    with without(server, managed, "resetchannels"):
        managed.api.run(TRIVIAL)


def test_a_script_that_lacks_a_right_writes_nothing_and_names_it(server, managed):
    before = managed.api.metric('evi_jobs{status="queued"}'), server.admin.info("keyspace")["db3"]["keys"]
    with without(server, managed, "-zadd"):
        assert "may not use: zadd" in managed.api.expect(503, "POST", "/v1/jobs", json=TRIVIAL)["detail"]
        until(lambda: "may not use: zadd" in managed.log())
    assert managed.api.metric('evi_jobs{status="queued"}') == before[0]
    assert server.admin.info("keyspace")["db3"]["keys"] <= before[1]


def test_a_password_that_was_changed_is_named_as_the_cause(server, managed):
    with without(server, managed, f"<{PASSWORD}"):
        server.admin.client_kill_filter(user="evi")
        until(lambda: "user name or password" in managed.api.get("/readyz").text)
        until(lambda: "user name or password" in managed.log())
    managed.api.run(TRIVIAL)


def test_a_server_that_cannot_write_to_its_disk_is_named_as_the_cause(server, managed):
    """A limit on its files' size stands in for a full disk."""
    api, process = managed.api, psutil.Process(server.process.pid)
    kept, usual = api.run({"target": "star"}), process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, ((server.folder / "log").stat().st_size + 2000, usual[1]))
    try:
        server.admin.config_set("save", "3600 1")
        server.admin.bgsave()
        until(lambda: "disk" in api.get("/readyz").text)
        assert "disk" in api.expect(503, "POST", "/v1/jobs", json=TRIVIAL)["detail"]
        until(lambda: "cannot write to its disk" in managed.log())
        assert api.particles(kept).shape[1] == 2
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, usual)
        server.admin.config_set("save", "")
    api.run(TRIVIAL)


@pytest.mark.parametrize(
    ("rights", "password", "words"),
    [
        ([], "hush;wrong", "refused the user name or password"),
        (["resetchannels"], PASSWORD, "publish evi:changes, subscribe evi:changes"),
        (["-brpop"], PASSWORD, "brpop evi.jobs"),
        (["-evalsha"], PASSWORD, "may not use: evalsha"),
        ([], "hush/hush", "percent-encoded"),
    ],
)
def test_a_mistake_stops_the_start_with_its_cause(server, tmp_path, rights, password, words):
    allow(server, "other", *rights)
    line = refusal("serve", "--port", 0, "--data-dir", tmp_path, redis_url=url_of(server, "other", password))
    assert words in line
    assert "hush" not in line


def reaches_both(url):
    """Whether the store and Celery, which has a client of its own, meet in one database."""
    settings = Settings(redis_url=url)
    JobQueue(settings).announce(1)
    return Connection(settings).redis.unlink("evi.jobs") == 1


@pytest.mark.parametrize(
    "rest",
    [
        "",
        "/",
        "?db=4",
        "/4?protocol=2",
        "/4?protocol=3&socket_keepalive=true&socket_connect_timeout=2.5",
        "/4?client_name=evi&max_connections=1&timeout=3&encoding=latin-1&ssl=false",
    ],
)
def test_ordinary_options_in_the_url_work(server, rest):
    assert reaches_both(url_of(server) + rest)


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hush#hush@127.0.0.1",
        "redis://:hush?hush@127.0.0.1",
        "redis://:hush?hush=hush@127.0.0.1",
        "redis://:hush[@127.0.0.1",
        "redis://:hush@127.0.0.1:port",
        "redis://:hush@127.0.0.1/zero",
        "redis://:hush@127.0.0.1?socket_timeout=soon",
        "redis://:hush@127.0.0.1?colour=red",
        "redis://:hush@127.0.0.1?ssl_cert_reqs=none",
        "rediss://:hush@127.0.0.1?ssl_cert_reqs=maybe",
        "redis+sentinel://:hush@127.0.0.1",
    ],
)
def test_a_wrong_url_is_refused_without_its_password(url):
    with pytest.raises(AddressError) as refused:
        read_address(url)
    assert "hush" not in str(refused.value)


def test_tls_checks_the_certificate_unless_told_not_to(tmp_path):
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    request = (
        "req -x509 -newkey rsa -nodes -keyout key -out cert -subj /CN=evi -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)
    port, files = free_port(), [f"tls-{name}-file {tmp_path / name}" for name in ("key", "cert")]
    url = f"rediss://127.0.0.1:{port}"
    with Server(tmp_path, f"tls-port {port}", "tls-auth-clients no", *files):
        assert reaches_both(f"{url}?ssl_cert_reqs=CERT_NONE")
        assert "certificate" in refusal("serve", "--port", 0, "--data-dir", tmp_path, redis_url=url)
        with LiveService(tmp_path, workers=1, redis_url=f"{url}?ssl_ca_certs={tmp_path}/cert") as service:
            service.api.run(TRIVIAL)
