import json
import subprocess
import sys
from pathlib import Path

from tests.support.data import regression
from tests.support.service import LiveService


def test_every_example_runs(api):
    paths = api.get("/openapi.json").json()["paths"]

    def body(path):
        return paths[path]["post"]["requestBody"]["content"]

    dataset = api.upload(body("/v1/datasets")["text/csv"]["example"])

    def examples(path):
        text = json.dumps([each["value"] for each in body(path)["application/json"]["examples"].values()])
        return json.loads(text.replace("the upload's id", dataset))

    assert [api.job(api.run(request))["status"] for request in examples("/v1/jobs")] == ["succeeded"] * 6
    assert [api.compare(request)["status"] for request in examples("/v1/comparisons")] == ["succeeded"] * 2
    job = api.run({"target": regression(dataset, "cured")})
    for question in ("predictions", "effects", "report/predictions"):
        for request in examples(f"/v1/jobs/{{id}}/{question}"):
            assert api.expect(200, "POST", f"/v1/jobs/{job}/{question}", json=request)["warnings"] == []


def test_everything_is_described_and_every_request_has_an_example(api):
    document = api.get("/openapi.json").json()
    described = {
        f"{model}.{name}": each
        for model, schema in document["components"]["schemas"].items()
        for name, each in schema.get("properties", {}).items()
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            described[f"{method} {path}"] = operation
            described |= {f"{method} {path} {each['name']}": each for each in operation.get("parameters", [])}
            if content := operation.get("requestBody", {}).get("content"):
                assert any(each.keys() & {"example", "examples"} for each in content.values()), path
    assert len(described) > 500
    assert [name for name, each in described.items() if not each.get("description")] == []


def test_schemathesis_finds_no_500_and_no_answer_that_breaks_its_schema(tmp_path, churn):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with LiveService(tmp_path) as service:
        # Real ids among the made-up ones, so that the answers of the routes below them are checked too.
        job = service.api.run({"target": regression(service.api.upload(churn), "churned", test_fraction=0.2)})
        comparison = service.api.compare({"target": "gaussian", "methods": ["auto"]})["id"]
        # Only the made-up jobs are cut short.
        service.stop()
        service.settings["max_time_limit_seconds"] = 1
        service.start()
        runs = [
            ([], None),
            (["--include-path-regex", "jobs/"], job),
            (["--include-path-regex", "comparisons/"], comparison),
        ]
        for selection, record in runs:
            (tmp_path / "schemathesis.toml").write_text(
                f'[parameters]\n"path.id" = "{record}"\n' if record else ""
            )
            command = [
                Path(sys.executable).with_name("schemathesis"),
                "run",
                f"{service.url}/openapi.json",
                "--checks",
                checks,
            ]
            command += ["--max-examples", "15", "--seed", "1", "--phases", "examples,fuzzing", *selection]
            command += ["--request-timeout", "70", "--suppress-health-check", "too_slow"]
            done = subprocess.run(
                command + ["--exclude-method", "DELETE"] * bool(record),
                cwd=tmp_path,
                capture_output=True,
                text=True,
                timeout=300,
            )
            assert done.returncode == 0, done.stdout[-4000:]
        assert "unexpected" not in service.log()
