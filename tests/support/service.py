"""A real `evi serve` on loopback, driven over HTTP as a client would."""

import atexit
import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import numpy as np
import psutil
import redis

EVI = str(Path(sys.executable).with_name("evi"))
# A job that runs until it is stopped.
ENDLESS = {"target": "star", "method": {"name": "svgd", "iterations": 1_000_000}, "particles": 400}
TRIVIAL = {"target": "gaussian", "method": {"name": "lmc", "iterations": 1}, "particles": 2}
_RESERVED = ExitStack()
atexit.register(_RESERVED.close)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.03)
    return value


def free_port():
    """On Linux it stays bound, so that it is given to no other socket, while a server may still listen on it."""
    holder = _RESERVED.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return port


def environment(**settings):
    """This process's, less any EVI_ variable and the terminal's width, plus the given settings."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("EVI_", "COLUMNS"))}
    return clean | {f"EVI_{name.upper()}": str(value) for name, value in settings.items()}


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def refusal(*arguments, **settings):
    """The one line with which a command refuses."""
    done = subprocess.run(
        [EVI, *map(str, arguments)], env=environment(**settings), capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    return done.stderr


class Api(httpx.Client):
    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, timeout=70, trust_env=False)

    def expect(self, status, method, path, **options):
        response = self.request(method, path, **options)
        assert response.status_code == status, response.text
        return response.json() if response.content else None

    def upload(self, content, **options):
        content = content.read_bytes() if isinstance(content, Path) else content
        return self.expect(201, "POST", "/v1/datasets", content=content, params=options)["id"]

    def submit(self, request):
        return self.expect(202, "POST", "/v1/jobs", json=request)["id"]

    def job(self, job_id, wait=0):
        return self.expect(200, "GET", f"/v1/jobs/{job_id}", params={"wait": wait})

    def started(self, request):
        job_id = self.submit(request)
        until(lambda: self.job(job_id)["status"] == "running")
        return job_id

    def sampling(self, request):
        """A job is `running` from its claim, which is before its worker has heard of that."""
        job_id = self.submit(request)
        until(lambda: self.job(job_id)["iteration"] > 0)
        return job_id

    def run(self, request):
        job = self.job(self.submit(request), wait=60)
        assert job["status"] == "succeeded", job
        return job["id"]

    def compare(self, request):
        comparison = self.expect(202, "POST", "/v1/comparisons", json=request)
        while comparison["status"] in ("queued", "running"):
            comparison = self.part(comparison["id"], "?wait=60", "comparisons")
        return comparison

    def part(self, record_id, part, collection="jobs"):
        return self.expect(200, "GET", f"/v1/{collection}/{record_id}{part}")

    def particles(self, job_id):
        return np.array(self.part(job_id, "/particles")["particles"])

    def diagnostics(self, job_id):
        return self.part(job_id, "/diagnostics")

    def metric(self, name):
        return float(re.search(rf"^{re.escape(name)} (\S+)$", self.get("/metrics").text, re.MULTILINE)[1])

    def is_ready(self):
        try:
            return self.get("/readyz", timeout=5).is_success
        except httpx.TransportError:
            return False


class LiveService:
    def __init__(self, folder, workers=2, command=EVI, variables=None, **settings):
        self.variables = variables or {}
        self.folder, self.port, self.settings = Path(folder) / "data", free_port(), settings
        self.url, self.log_file = f"http://127.0.0.1:{self.port}", Path(folder) / "serve.log"
        self.command = [
            command,
            "serve",
            "--port",
            str(self.port),
            "--data-dir",
            str(self.folder),
            "--workers",
            str(workers),
        ]
        self.api = Api(self.url)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.api.close()

    def start(self, ready=True):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                env=environment(**self.settings) | self.variables,
                stdout=log,
                stderr=log,
                cwd=self.log_file.parent,
            )
        try:
            until(lambda: not ready or self.process.poll() is not None or self.api.is_ready(), 90)
            assert self.process.poll() is None, self.log()
        except BaseException:
            self.stop()
            raise

    def stop(self):
        self.process.terminate()
        self.process.wait(30)

    def log(self):
        return self.log_file.read_text()

    def part(self, name):
        """The process of the `store`, the `worker` or the `api`."""
        return psutil.Process(self._running()["processes"][name][0])

    @contextmanager
    def unread(self, key, method, path, body=b""):
        """A request whose answer nobody takes."""
        with socket.socket() as line:
            line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            line.settimeout(60)
            line.connect(("127.0.0.1", self.port))
            head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n"
            line.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            yield line

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    @property
    def redis_url(self):
        return self._running()["redis_url"]

    def redis(self):
        return redis.Redis.from_url(self.redis_url, decode_responses=True)

    def _running(self):
        return json.loads((self.folder / "running.json").read_text())
