import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import evi_service
from tests.support.service import ENDLESS, EVI, environment, free_port


def evi(*arguments, code=0):
    done = subprocess.run(
        [EVI, *map(str, arguments)], env=environment(), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == code, done.stderr
    return done


def test_fit_gives_the_same_particles_here_and_on_a_service(service, churn, tmp_path):
    command = ["fit", churn, "--label", "churned", "--exclude", "tickets", "--seed", 3]
    here = evi(*command, "--out", tmp_path / "here.npy").stdout
    there = json.loads(evi(*command, "--url", service.url, "--json", "--out", tmp_path / "there.csv").stdout)
    assert here.startswith("Verdict: good")
    assert "plan[team]" in here
    assert [row["name"] for row in there["summary"]] == [
        "intercept",
        "months",
        "plan[plus]",
        "plan[team]",
        "autopay[yes]",
    ]
    assert_array_equal(
        np.load(tmp_path / "here.npy"), np.loadtxt(tmp_path / "there.csv", delimiter=",", skiprows=1)
    )


def test_an_unreliable_result_is_printed_and_has_its_own_exit_code():
    done = evi("sample", "banana", "--method", "svgd", "--set", "method.iterations=1", "--seed", 0, code=3)
    assert done.stdout.startswith("Verdict: unreliable")


def test_a_columns_name_cannot_style_the_terminal(tmp_path):
    (tmp_path / "t.csv").write_text("[red]a[/b],\x1b[2Jb,y\n" + "1,2,0\n3,1,1\n2,5,1\n4,4,0\n" * 20)
    printed = evi("fit", tmp_path / "t.csv", "--label", "y", "--seed", 0).stdout
    assert "[red]a[/b]" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["fit", "absent.csv", "--label", "y"], 2, "absent.csv: No such file"),
        (["fit", "absent.csv"], 2, "--label"),
        (["sample", "stra"], 2, "Use one of"),
        (["sample", "star", "--out", "particles.txt"], 2, "must end in"),
        (["sample", "banana", "--method", "lmc", "--set", "method.a=100"], 1, "diverged"),
        (["jobs", "list", "--url", f"127.0.0.1:{free_port()}"], 4, "Cannot reach"),
    ],
    ids=["no file", "no label", "no target", "bad output", "diverged", "no service"],
)
def test_a_mistake_gives_one_line(arguments, code, cause):
    (line,) = evi(*arguments, code=code).stderr.splitlines()
    assert cause in line


def test_jobs_can_be_listed_cancelled_and_shown(service):
    finished, running, url = (
        service.api.run({"target": "ring", "seed": 0}),
        service.api.started(ENDLESS),
        ["--url", service.url],
    )
    assert running in evi("jobs", "list", "--status", "running", *url).stdout
    assert "cancelled" in evi("jobs", "cancel", running, *url).stdout
    assert json.loads(evi("jobs", "show", running, "--json", *url, code=1).stdout)["status"] == "cancelled"
    assert evi("jobs", "show", finished, *url).stdout.startswith("Verdict: good")


def test_the_version_is_the_packages():
    assert evi("--version").stdout == f"evi {evi_service.__version__}\n"
    assert "predict" in evi("-h").stdout


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "evi_service", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "polars", "pydantic", "fastapi", "celery", "httpx"}
