"""Plans and fixes through the API, the client and the command."""

import json
import shlex
import subprocess

import pytest

from evi_service import Client, InputError, RequestError
from evi_service.app.cli.plans import flags
from tests.support.asking import AWKWARD, Asking
from tests.support.data import regression
from tests.support.service import EVI, environment


def test_a_fix_from_the_route_is_applied_by_setting_its_keys(api):
    file = AWKWARD / "sentinel999.csv"
    target = regression(api.upload(file), "y")
    plan = api.expect(200, "POST", "/v1/plans", json={"target": target})
    capped = api.run({"target": target, "seed": 0})
    assert (api.job(capped)["verdict"], api.diagnostics(capped)["concerns"]) == ("caution", plan["concerns"])
    fix = plan["concerns"][0]["fix"]
    target |= fix["target"] | {"dataset": api.upload(file, **fix["read"])}
    fixed = api.diagnostics(api.run({"target": target, "seed": 0}))
    assert (fixed["verdict"], fixed["data"]["rows_used"]) == ("good", 270)
    assert fixed["summary"][1]["mean"] == pytest.approx(0.049, abs=0.003)


def test_a_plan_is_refused_just_as_its_job_is(api):
    body = {"target": regression(api.upload(AWKWARD / "successes-trials.csv"), "dead")}
    problem = api.expect(422, "POST", "/v1/plans", json=body)
    assert problem == api.expect(422, "POST", "/v1/jobs", json=body)
    fixed = api.job(api.run({"target": body["target"] | problem["concerns"][0]["fix"]["target"], "seed": 0}))
    assert (fixed["verdict"], fixed["request"]["target"]["family"]) == ("good", "binomial")
    assert (
        api.expect(422, "POST", "/v1/plans", json={"target": regression("gone", "y")})["field"]
        == "target.dataset"
    )


def test_the_client_applies_several_fixes_and_predicts_by_them(service):
    with Client(service.url) as client:
        file = AWKWARD / "ordered-levels.csv"
        fixes = [concern["fix"] for concern in client.plan(file, "y")["concerns"]]
        assert client.plan(file, "y", fixes=fixes)["data"]["baselines"] == {
            "arm": "drug",
            "sev": "low",
            "band": "5-9",
        }
        with pytest.raises(InputError, match="concern\\['fix'\\]"):
            client.plan(file, "y", fixes=client.plan(file, "y")["concerns"])

        file = AWKWARD / "label-99.csv"
        with pytest.raises(RequestError) as caught:
            client.fit(file, "y")
        posterior = client.fit(file, "y", fixes=[caught.value.concerns[0]["fix"]], seed=0)
        assert (posterior.verdict, len(posterior.predict(file))) == ("good", 300)
        with pytest.warns(UserWarning, match="far outside"):
            posterior.predict([{"age": 600, "dose": 0, "arm": "drug"}])


def evi_fit(name, *arguments, code=0):
    command = [EVI, "fit", AWKWARD / name, *arguments]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == code, done.stderr
    return done


def test_a_dry_run_prints_the_flags_that_apply_a_fix(service):
    printed = evi_fit("subject-repeated.csv", "--label", "y", "--dry-run").stdout
    assert "Concern: Column 'subject_id'" in printed and "Verdict" not in printed
    words = shlex.split(next(line for line in printed.splitlines() if "--formula" in line), comments=True)
    plan = json.loads(
        evi_fit("subject-repeated.csv", *words, "--dry-run", "--json", "--url", service.url).stdout
    )
    assert (plan["data"]["groups"], plan["concerns"]) == ({"subject_id": 30}, [])


def test_a_result_and_a_refusal_print_them_too():
    assert "--read missing_in=age:999" in evi_fit("sentinel999.csv", "--label", "y", "--seed", "0").stdout
    assert evi_fit("leak-by-gap.csv", "--label", "y", code=2).stderr.endswith("--exclude reason\n")


def test_flags_keep_a_users_text_as_text():
    column = "a; rm $(b)"
    (concern,) = Asking.of({"y": [0, 1] * 30, column: ["low", "high", "mid"] * 20}).plan.concerns
    assert shlex.split(flags(concern.fix.model_dump())) == ["--levels", f"{column}=low,mid,high"]
