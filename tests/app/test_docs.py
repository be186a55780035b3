"""The documentation's examples run, and it keeps up with the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import evi_service
from evi_service.worker.settings import Settings
from tests.support.data import ROOT
from tests.support.service import environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def script(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, language, id=f"{page.name} {language}")
        for page in PAGES
        for language in RUNNERS
        if script(page, language)
    ],
)
def test_the_examples_run(service, tmp_path, page, language):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    code = script(page, language).replace("http://127.0.0.1:8000", service.url)
    variables = environment(**{"url": service.url} if language == "python" else {})
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    done = subprocess.run(
        [*RUNNERS[language], code], cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_setting_and_public_name_is_documented():
    operations, python = ((ROOT / "docs" / f"{name}.md").read_text() for name in ("operations", "python"))
    assert [name for name in Settings.model_fields if f"`EVI_{name.upper()}`" not in operations] == []
    assert [name for name in dir(evi_service) if getattr(evi_service, name).__name__ not in python] == []
