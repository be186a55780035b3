import io
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from evi_service import sample
from tests.support.data import DATA, Errors, reference, regression
from tests.support.service import ENDLESS, TRIVIAL, until


def test_a_job_goes_from_post_to_the_engines_particles(api):
    response = api.post("/v1/jobs", content='{"target": "star"}')
    assert response.status_code == 202
    job = api.get(response.headers["Location"], params={"wait": 60}).json()
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert job["created_at"] <= job["started_at"] <= job["finished_at"] < job["expires_at"]
    here = sample({"target": "star", "seed": job["request"]["seed"]})
    assert_array_equal(api.particles(job["id"]), here.particles)
    assert job["verdict"] == here.diagnostics.verdict
    assert api.job(api.run({"target": "star", "seed": 0}))["verdict"] == "good"
    assert_array_equal(api.particles(api.run(job["request"])), api.particles(job["id"]))


@pytest.mark.real_data
def test_evi_im_finds_the_means_of_wells(api):
    target = regression(api.upload(DATA / "wells.csv"), "switched")
    job = api.run({"target": target, "method": "evi_im", "seed": 0})
    assert Errors.of(api.particles(job), reference("wells")).mean < 0.25


@pytest.mark.parametrize("count", [7, 5000])
def test_every_download_format_holds_the_same_numbers(api, count):
    job = api.run({"target": {"name": "gaussian", "mean": [0] * 50}, "particles": count})
    csv, npy = (
        api.get(f"/v1/jobs/{job}/particles", params={"format": form}).content for form in ("csv", "npy")
    )
    assert api.particles(job).shape == (count, 50)
    assert_array_equal(np.load(io.BytesIO(npy)), api.particles(job))
    assert_array_equal(pl.read_csv(csv).to_numpy(), api.particles(job))
    assert pl.read_csv(csv).columns == api.part(job, "/particles")["parameters"]


def test_a_csv_download_hands_a_spreadsheet_no_formula(api):
    dataset = api.upload(b"=cmd(),@SUM(1),y\n" + b"1,2,0\n3,1,1\n2,5,1\n4,4,0\n" * 3)
    job = api.run({"target": regression(dataset, "y")})
    assert api.get(f"/v1/jobs/{job}/particles?format=csv").text.startswith("intercept,'=cmd(),'@SUM(1)\n")
    assert api.part(job, "/particles")["parameters"] == ["intercept", "=cmd()", "@SUM(1)"]


def test_the_trajectory_ends_at_the_particles_and_the_density_peaks_among_them(api):
    job = api.run({"preset": "star", "seed": 0})
    snapshots = api.part(job, "/trajectory")["snapshots"]
    assert (snapshots[0]["iteration"], snapshots[-1]["particles"]) == (0, api.particles(job).tolist())
    grid = api.part(job, "/density")
    row, column = np.unravel_index(np.argmax(grid["density"]), np.shape(grid["density"]))
    assert np.hypot(grid["x"][column], grid["y"][row]) < 0.2


@pytest.mark.parametrize(
    ("body", "field", "cause"),
    [
        ({"target": "stra"}, "target", "Use one of 'banana'"),
        ({"target": "star", "partcles": 5}, "partcles", "Did you mean 'particles'"),
        ({"target": "star", "method": {"name": "evi_im", "tau": -1}}, "method.tau", "greater than"),
        ({"target": "star", "method": {"name": "svgd", "tau": 1}}, "method.tau", "no such field"),
        ({"target": "star", "particles": 20_001}, "particles", "EVI_MAX_PARTICLES = 20,000"),
        ({"target": "star", "time_limit": 3601}, "time_limit", "EVI_MAX_TIME_LIMIT_SECONDS = 3600"),
        ({"target": regression("nothing", "y")}, "target.dataset", "no dataset 'nothing'"),
        ({"preset": "splice"}, "target.dataset", "required"),
        ({}, "target", "required"),
        ([], None, "JSON object"),
        ('{"target": "star", "seed": NaN}', None, "not valid JSON"),
        ('{"target": "\\ud800"}', None, "not valid JSON"),
        pytest.param("[" * 50_000, None, "not valid JSON", id="deep"),
    ],
)
def test_a_bad_request_is_refused_by_field_before_anything_is_queued(api, body, field, cause):
    def newest():
        return [job["id"] for job in api.get("/v1/jobs?limit=1").json()["items"]]

    before = newest()
    response = api.post("/v1/jobs", content=body if isinstance(body, str) else json.dumps(body))
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert response.json()["field"] == field
    assert cause in response.json()["detail"]
    assert newest() == before


def test_the_label_is_checked_before_queueing(api, churn):
    problem = api.expect(422, "POST", "/v1/jobs", json={"target": regression(api.upload(churn), "churnd")})
    assert "Did you mean 'churned'" in problem["detail"]


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/jobs/nothing", 404),
        ("GET", "/v1/jobs/nothing/events", 404),
        ("POST", "/v1/jobs/nothing/cancel", 404),
        ("GET", "/v1/comparisons/nothing", 404),
        ("GET", "/nowhere", 404),
        ("GET", "/static/..%2Fapi.py", 404),
        ("PUT", "/v1/jobs", 405),
        ("GET", "/v1/jobs/nothing?wait=61", 422),
        ("GET", "/v1/jobs?state=queued", 422),
    ],
)
def test_other_mistakes_get_a_problem_document(api, method, path, status):
    assert api.expect(status, method, path)["status"] == status


def test_a_divergence_fails_the_job_and_names_the_option(api):
    job = api.job(api.submit({"target": "banana", "method": {"name": "lmc", "a": 100}}), wait=60)
    assert (job["status"], job["error"]["code"]) == ("failed", "diverged")
    assert "method.a" in api.expect(409, "GET", f"/v1/jobs/{job['id']}/particles")["detail"]


def test_a_running_job_shows_progress_and_streams_it_until_it_is_cancelled(api):
    job = api.started(ENDLESS)
    until(lambda: api.job(job)["progress"] > 0)
    assert api.job(job, wait=0.2)["status"] == "running"
    api.expect(409, "GET", f"/v1/jobs/{job}/diagnostics")
    events = []
    with api.stream("GET", f"/v1/jobs/{job}/events") as stream:
        for line in stream.iter_lines():
            if line.startswith("data: "):
                events.append(json.loads(line[6:]))
                if len(events) == 3:
                    assert api.expect(200, "POST", f"/v1/jobs/{job}/cancel")["status"] == "cancelled"
    assert events[0]["iteration"] < events[2]["iteration"]
    assert events[-1]["status"] == "cancelled"


def test_cancelling_frees_a_worker_even_within_one_long_iteration(api):
    one_long_step = {
        "name": "evi_im",
        "solver": "adagrad",
        "bandwidth": 0.1,
        "iterations": 1,
        "inner_iterations": 10_000,
    }
    jobs = [api.started({"target": "star", "method": one_long_step, "particles": 20_000}) for _ in range(2)]
    waiting = api.submit(TRIVIAL)
    time.sleep(0.5)
    assert api.job(waiting)["status"] == "queued"
    api.expect(200, "POST", f"/v1/jobs/{jobs[0]}/cancel")
    assert api.job(waiting, wait=60)["status"] == "succeeded"
    api.expect(204, "DELETE", f"/v1/jobs/{jobs[1]}")
    api.expect(404, "GET", f"/v1/jobs/{jobs[1]}")
    api.expect(409, "POST", f"/v1/jobs/{waiting}/cancel")


def test_short_jobs_pass_a_long_one_while_a_worker_is_idle(api):
    long = api.started(ENDLESS)
    short = [api.submit(TRIVIAL) for _ in range(6)]
    assert [api.job(job, wait=60)["status"] for job in short] == ["succeeded"] * 6
    api.expect(200, "POST", f"/v1/jobs/{long}/cancel")


def test_the_time_limit_fails_a_job_and_says_how_to_raise_it(api):
    error = api.job(api.submit(ENDLESS | {"time_limit": 0.3}), wait=60)["error"]
    assert error["code"] == "time_limit"
    assert "Raise `time_limit`, up to 3600" in error["detail"]


def test_the_list_is_newest_first_paged_and_filtered(api):
    jobs = [api.run(TRIVIAL) for _ in range(5)]
    cancelled = api.submit(ENDLESS)
    api.post(f"/v1/jobs/{cancelled}/cancel")
    first = api.get("/v1/jobs?status=succeeded&limit=3").json()
    api.run(TRIVIAL)  # a new job does not shift the next page
    second = api.get(
        "/v1/jobs", params={"status": "succeeded", "limit": 2, "cursor": first["next_cursor"]}
    ).json()
    assert [job["id"] for job in first["items"] + second["items"]] == jobs[::-1]
    assert api.get("/v1/jobs?status=cancelled").json()["items"][0]["id"] == cancelled


def test_one_idempotency_key_makes_one_job(api):
    def post(body):
        return api.post("/v1/jobs", content=body, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(8) as pool:
        answers = list(
            pool.map(post, ['{"target": "ring", "particles": 9}', '{"particles":9,"target":"ring"}'] * 4)
        )
    assert {answer.status_code for answer in answers} == {202}
    assert len({answer.json()["id"] for answer in answers}) == 1
    assert post('{"target": "star"}').status_code == 409


def test_the_catalogue_lists_everything_with_its_options(api):
    targets, methods, presets = (api.get(f"/v1/{part}").json() for part in ("targets", "methods", "presets"))
    assert len(targets) >= 10 and len(methods) >= 10 and len(presets) >= 8
    assert all(entry["description"] for entry in targets + methods + presets)
    options = [
        o
        for entry in targets + methods
        for name, o in entry["options"]["properties"].items()
        if name != "name"
    ]
    assert all(option["description"] for option in options)


def test_metrics_count_jobs(api):
    names = [
        'evi_jobs{status="succeeded"}',
        "evi_job_duration_seconds_count",
        'evi_jobs_finished_total{status="succeeded"}',
    ]
    # In this order, as a job can leave the queue between the two readings.
    until(lambda: api.metric("evi_queue_depth") == 0 and api.metric('evi_jobs{status="running"}') == 0)
    before = [api.metric(name) for name in names]
    api.run(TRIVIAL)
    assert [api.metric(name) - 1 for name in names] == before


def test_a_comparison_gives_the_mean_and_sd_of_its_jobs(api):
    methods = [
        "evi_im",
        {"name": "svgd", "iterations": 30},
        {"name": "svgd", "iterations": 60},
        {"name": "lmc", "a": 100},
    ]
    comparison = api.compare({"target": "banana", "methods": methods, "seeds": [4, 5], "particles": 50})
    assert comparison["status"] == "succeeded"
    assert [(row["method"], row["runs"]) for row in comparison["table"]] == [
        ("evi_im", 2),
        ("svgd", 2),
        ("svgd #2", 2),
        ("lmc", 0),
    ]
    values = [
        api.diagnostics(job["id"])["metrics"]["mmd2"] for job in comparison["jobs"] if job["method"] == "svgd"
    ]
    assert comparison["table"][1]["metrics"]["mmd2"] == pytest.approx(
        {"mean": np.mean(values), "sd": np.std(values, ddof=1)}
    )
    assert comparison["curves"][1]["mean"]["mmd2"][-1] == pytest.approx(np.mean(values))
    assert len({curve["mean"]["mmd2"][0] for curve in comparison["curves"][:3]}) == 1
    assert comparison["jobs"][-1]["error"]["code"] == "diverged"

    api.expect(204, "DELETE", f"/v1/comparisons/{comparison['id']}")
    api.expect(404, "GET", f"/v1/comparisons/{comparison['id']}")
    api.expect(404, "GET", f"/v1/jobs/{comparison['jobs'][0]['id']}")


def test_a_comparison_is_checked_whole_and_can_be_cancelled(api):
    refused = api.expect(
        422, "POST", "/v1/comparisons", json={"target": "wave", "methods": ["svgd", "evi_map"]}
    )
    assert refused["field"] == "methods.1"
    comparison = api.expect(
        202, "POST", "/v1/comparisons", json={"target": "star", "methods": [ENDLESS["method"]]}
    )
    cancelled = api.expect(200, "POST", f"/v1/comparisons/{comparison['id']}/cancel")
    assert [job["status"] for job in cancelled["jobs"]] == ["cancelled"] * 3


def test_a_job_can_be_named_renamed_and_found_by_a_part_of_its_name(api):
    names = ["Straße 1 <b>", "other", "STRASSE 2", "a straße\x00 3"]
    jobs = [api.run(TRIVIAL | {"name": name}) for name in names]
    assert [api.job(job)["name"] for job in jobs] == names

    def found(**query):
        page = api.expect(200, "GET", "/v1/jobs", params={"name": "strasse", "limit": 2} | query)
        return [job["id"] for job in page["items"]], page["next_cursor"]

    first, cursor = found()
    assert (first, found(cursor=cursor)) == ([jobs[3], jobs[2]], ([jobs[0]], None))
    assert api.expect(200, "PATCH", f"/v1/jobs/{jobs[1]}", json={"name": "Strasse"})["name"] == "Strasse"
    assert api.expect(200, "PATCH", f"/v1/jobs/{jobs[3]}", json={"name": None})["name"] is None
    assert found()[0] == [jobs[2], jobs[1]]
    assert found(status="failed")[0] == []
    assert api.expect(422, "PATCH", f"/v1/jobs/{jobs[0]}", json={"name": "x" * 201})["field"] == "name"
    api.expect(404, "PATCH", "/v1/jobs/nothing", json={"name": "x"})
