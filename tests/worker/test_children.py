"""A worker's children, forked as on Linux and spawned as on macOS, with runs that hear no signal."""

import subprocess
import sys

import psutil
import pytest

from tests.support.service import ENDLESS, TRIVIAL, LiveService, is_gone, until

# Every Python process of the service runs this first. Two seeds lead into one native call that does not return.
SITE = """
import os, pathlib, sys

if "worker" in sys.argv or "--billiard-fork" in sys.argv:
    import billiard
    import numpy as np
    from evi_service.engine import sampling

    if "worker" in sys.argv:
        billiard.set_start_method(os.environ["START_METHOD"])
    usual, folder = sampling.sample, pathlib.Path(__file__).parent

    def sample(request, *more):
        if (folder / "broken").exists():
            raise ImportError("a broken install")
        if (seed := getattr(request, "seed", None)) in (101, 102):
            (folder / f"stuck {os.getpid()}").touch()
            if seed == 101:
                np.broadcast_to(1.0, (10**6, 10**6)).sum()  # lets other threads run
            sum(range(10**13))  # does not
        return usual(request, *more)

    sampling.sample = sample
"""
IN_NUMPY, HOLDING_THE_GIL = TRIVIAL | {"seed": 101}, TRIVIAL | {"seed": 102}


@pytest.fixture(scope="module", params=["fork", "spawn"])
def live(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "sitecustomize.py").write_text(SITE)
    variables = {"PYTHONPATH": str(folder), "START_METHOD": request.param}
    with LiveService(folder, workers=1, variables=variables, lease_seconds=2) as service:
        yield service


def stuck_child(live):
    mark = until(lambda: next(live.folder.parent.glob("stuck *"), None), 60)
    mark.unlink()
    child = psutil.Process(int(mark.name.split()[1]))
    marked = child.cpu_times().user
    until(lambda: child.cpu_times().user > marked + 0.05)  # between the mark and the call, it hears signals
    return child


def test_a_formula_regression_runs(live, churn):
    target = {"name": "regression", "dataset": live.api.upload(churn), "formula": "churned ~ ."}
    live.api.run({"target": target})
    spawned = ["--billiard-fork" in child.cmdline() for child in live.part("worker").children()]
    assert any(spawned) == (live.variables["START_METHOD"] == "spawn")


def test_the_time_limit_ends_a_call_that_outlasts_the_lease(live):
    job = live.api.submit(HOLDING_THE_GIL | {"time_limit": 3})
    child, record = stuck_child(live), live.api.job(job, wait=60)
    assert (record["error"]["code"], record["attempts"]) == ("time_limit", 1)
    until(lambda: is_gone(child))
    live.api.run(TRIVIAL)


def test_a_cancel_ends_a_long_numpy_call(live):
    job, child = live.api.submit(IN_NUMPY), stuck_child(live)
    live.api.expect(200, "POST", f"/v1/jobs/{job}/cancel")
    until(lambda: is_gone(child))
    live.api.run(TRIVIAL)
    assert live.api.job(job)["status"] == "cancelled"


def test_a_stop_hands_the_job_back_and_a_worker_that_cannot_run_one_is_not_ready(live):
    api, broken = live.api, live.folder.parent / "broken"
    stuck = live.variables["START_METHOD"] == "fork"
    job = api.submit(HOLDING_THE_GIL) if stuck else api.sampling(ENDLESS)
    if stuck:
        stuck_child(live)
    broken.touch()  # only now that the job is past the look at it
    try:
        live.part("worker").terminate()
        until(lambda: "a worker's process cannot run jobs" in live.log(), 90)
        assert f"job {job} was handed back" in live.log()
        until(lambda: not api.is_ready())
        assert "able to run a job" in api.expect(503, "GET", "/readyz")["detail"]
        assert api.job(job)["status"] == "queued"
        api.expect(204, "DELETE", f"/v1/jobs/{job}")
    finally:
        broken.unlink()
    until(api.is_ready, 90)
    api.run(TRIVIAL)


def test_the_warm_up_leaves_a_formula_regression_nothing_to_import(churn):
    code = f"""
import sys
from evi_service import read_table, sample
from evi_service.worker import child

table = read_table(open({str(churn)!r}, "rb").read())
child._warm_up()
known = set(sys.modules)
sample({{"target": {{"name": "regression", "dataset": "d", "formula": "churned ~ .^2"}}}}, {{"d": table}})
print(sorted(set(sys.modules) - known))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
