"""From a fresh clone's `make run` to ready, with the installers' caches empty. Its arguments are commits."""

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.support.measuring import seconds, show
from tests.support.data import ROOT, regression
from tests.support.service import Api, environment, free_port, until


def first_run(commit, folder):
    clone, port, lines = folder / "clone", free_port(), []
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, clone], check=True)
    subprocess.run(["git", "-C", clone, "checkout", "--quiet", commit], check=True)
    empty = {"PIP_CACHE_DIR": str(folder / "pip"), "UV_CACHE_DIR": str(folder / "uv")}
    variables = environment(data_dir=folder / "data") | empty
    for name in ("PYTHONDONTWRITEBYTECODE", "VIRTUAL_ENV", "MAKEFLAGS", "MAKELEVEL"):
        variables.pop(name, None)
    began = time.monotonic()
    make = subprocess.Popen(
        ["make", "run", f"ARGS=--port {port}"],
        cwd=clone,
        env=variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    threading.Thread(
        target=lambda: lines.extend((time.monotonic() - began, line) for line in make.stdout)
    ).start()
    try:
        until(lambda: make.poll() is not None or any("is ready at" in line for _, line in lines[-6:]), 600)
        assert make.poll() is None, lines
        moments, ready = [0, *(moment for moment, _ in lines)], time.monotonic() - began
        with Api(f"http://127.0.0.1:{port}") as api:
            api.run({"target": regression(api.upload(ROOT / "examples" / "churn.csv"), "churned")})
        fitted = time.monotonic() - began
        megabytes = subprocess.check_output(["du", "-sm", clone / ".venv"]).split()[0].decode()
    finally:
        if make.poll() is None:
            os.killpg(make.pid, signal.SIGINT)
        make.wait(30)
    for moment, line in lines:
        if moment <= ready and line.strip() and not line.startswith((" ", "WARNING", "Downloading")):
            print(f"{moment:5.1f} s  {line.rstrip()[:100]}", file=sys.stderr)
    silence = max(later - earlier for earlier, later in itertools.pairwise(moments))
    return [commit, seconds(ready), seconds(fitted), seconds(silence), f"{megabytes} MiB"]


def main():
    rows = []
    for commit in sys.argv[1:] or ["HEAD"]:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(first_run(commit, Path(folder)))
    show(
        "A first `make run`.",
        ["Commit", "Ready", "A first regression done", "Longest silence", ".venv"],
        rows,
    )


if __name__ == "__main__":
    main()
