"""A report by route, client and command."""

import csv
import json
import subprocess

import pytest

from evi_service import Client
from tests.support.service import EVI, environment

SMALL, LARGE = "churned ~ months", "churned ~ months + tickets + plan + autopay"


def evi(*arguments, code=0, **variables):
    done = subprocess.run(
        [EVI, *map(str, arguments)],
        env=environment() | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == code, done.stderr
    return done


@pytest.fixture(scope="module")
def fits(service, churn):
    with Client(service.url) as client:
        yield [client.fit(churn, formula=each, name=f"report of {each}", seed=0) for each in (SMALL, LARGE)]


def test_the_route_the_client_and_the_command_say_the_same(api, fits, churn):
    written, page = fits[1].report(), api.get(f"/v1/jobs/{fits[1].job_id}/report")
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    assert page.text == written.html()
    printed = evi("fit", churn, "--formula", LARGE, "--seed", 0).stdout
    assert len(written.answer) == 5
    assert [sentence for sentence in written.answer if sentence not in printed] == []
    assert api.particles(api.run(written.request)).tolist() == fits[1].particles.tolist()


def test_a_report_outlives_its_table(api, churn):
    dataset = api.upload(churn.read_bytes().replace(b"months", b"weeks"))
    job = api.run(
        {"target": {"name": "logistic_regression", "dataset": dataset, "label": "churned"}, "seed": 0}
    )
    api.expect(204, "DELETE", f"/v1/datasets/{dataset}")
    sections = api.part(job, "/report?format=json")["sections"]
    assert [each["name"] for each in sections] == ["answer", "estimates", "fit", "methods"]
    assert "Upload the same file again" in sections[0]["cautions"][0]


@pytest.mark.parametrize(
    ("query", "field", "cause"),
    [
        ("curves=plan", "curves", "no coefficient"),
        ("compare=absent", "compare", "absent"),
        ("level=2", "level", ""),
    ],
)
def test_a_mistake_in_the_query_is_named(api, fits, query, field, cause):
    problem = api.expect(422, "GET", f"/v1/jobs/{fits[0].job_id}/report?{query}")
    assert problem["field"] == field
    assert cause in problem["detail"]


def test_predict_gives_the_apis_numbers_for_a_job_or_a_table(service, fits, churn, tmp_path):
    (rows := tmp_path / "rows.csv").write_text("who,months\nAda,3\nBo,\nCy,40\n")
    evi("predict", f"report of {SMALL}", rows, "--url", service.url, "--out", tmp_path / "out.csv")
    saved = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    expected = fits[0].predict([{"months": 3}, {"months": 40}])["probability"].to_list()
    assert [row["who"] for row in saved] == ["Ada", "Bo", "Cy"]
    assert saved[1]["probability"] == ""
    assert [float(row["probability"]) for row in saved[::2]] == pytest.approx(expected)
    here = evi("predict", churn, rows, "--formula", SMALL, "--seed", 0)
    assert here.stdout.splitlines()[2].split()[:4] == ["1", "Ada", "3", f"{expected[0]:.3f}"]
    assert "have no prediction" in here.stderr


def test_compare_ranks_jobs_or_formulas_and_its_report_holds_the_ranking(service, fits, churn, tmp_path):
    there = json.loads(evi("compare", *(each.job_id for each in fits), "--json", "--url", service.url).stdout)
    assert [each["job"] for each in there["models"]] == [fits[1].job_id, fits[0].job_id]
    formulas = ["--formula", SMALL, "--formula", LARGE]
    here = evi("compare", churn, *formulas, "--seed", 0, "--report", tmp_path / "r.html").stdout
    assert here.startswith(there["conclusion"])
    assert there["conclusion"] in (tmp_path / "r.html").read_text()


def test_report_writes_a_jobs_file(service, fits, tmp_path):
    evi("report", fits[0].job_id, "--out", tmp_path / "r.html", "--level", 0.8, "--url", service.url)
    assert (tmp_path / "r.html").read_text() == fits[0].report(level=0.8).html()
    assert "No job has" in evi("report", "no such name", "--url", service.url, code=2).stderr


def test_at_80_columns_names_are_whole_and_baselines_are_named(churn, tmp_path):
    name = "the_plan_that_the_customer_was_on_at_the_start_of_the_year"
    (tmp_path / "t.csv").write_text(churn.read_text().replace("plan", name))
    lines = evi(
        "fit", tmp_path / "t.csv", "--label", "churned", "--seed", 0, COLUMNS="80"
    ).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    assert lines.count(f"{name}[team]") == 2
    assert f"{name} = basic" in " ".join(lines)
