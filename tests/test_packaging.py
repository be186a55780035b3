"""Installs outside the checkout, in a folder whose own modules have the names of ours."""

import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile

import pytest

from tests.support.data import ROOT
from tests.support.service import LiveService, environment

FOLDERS = ("app", "worker", "engine")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def built(kind, folder):
    run(sys.executable, "-m", "hatchling", "build", "--target", kind, "--directory", folder, cwd=ROOT)
    (package,) = folder.iterdir()
    if kind == "sdist":
        with tarfile.open(package) as archive:
            assert all(member.isfile() for member in archive)
    return package


def as_the_image_copies_it(folder):
    allowed = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        if line.startswith("COPY "):
            *sources, destination = shlex.split(line)[1:]
            assert set(sources) <= set(allowed)
            (folder / destination).mkdir(parents=True, exist_ok=True)
            for source in (ROOT / name for name in sources):
                if source.is_dir():
                    shutil.copytree(source, folder / destination, symlinks=True, dirs_exist_ok=True)
                else:
                    shutil.copy(source, folder / destination, follow_symlinks=False)
    assert not any(path.is_symlink() for path in folder.rglob("*"))
    return folder


@pytest.mark.parametrize("source", ["wheel", "sdist", "git", "image"])
def test_an_install_fits_and_serves_beside_a_users_own_modules(tmp_path, churn, source):
    """The new environment borrows this one's dependencies, but not its editable evi-service."""
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    if source == "git":
        package = f"git+{ROOT.as_uri()}"
    else:
        package = (
            as_the_image_copies_it(tmp_path / "src")
            if source == "image"
            else built(source, tmp_path / "dist")
        )
    venv = tmp_path / "venv"
    python, evi = venv / "bin" / "python", venv / "bin" / "evi"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed", package)
    assert {path.name for path in packages.iterdir() if not path.suffix} == {"evi_service"}

    for name in FOLDERS:
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name}.py was imported')")
    assert "Verdict: good" in run(evi, "fit", churn, "--label", "churned", "--seed", "0", cwd=tmp_path)
    with LiveService(tmp_path, workers=1, command=str(evi)) as service:
        assert service.part("api").cmdline()[0].startswith(str(venv))
        assert service.api.particles(service.api.run({"target": "star"})).shape == (200, 2)
        for path in ("/", "/docs", "/static/views/start.js", "/static/plotly.min.js"):
            assert service.api.get(path).is_success


def test_an_editable_install_exposes_no_top_level_folder(tmp_path):
    code = f"import importlib.util as u; print([name for name in {FOLDERS} if u.find_spec(name)])"
    assert run(sys.executable, "-c", code, cwd=tmp_path) == "[]\n"
