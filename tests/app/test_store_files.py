"""`evi store`, and a data folder that is damaged or full."""

import shlex
import shutil
import subprocess
from contextlib import contextmanager, suppress

import pytest

from evi_service.app.stack.embedded import start_store
from evi_service.app.stack.folder import DataFolder
from evi_service.worker.records import JobRequest
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from tests.support.service import ENDLESS, EVI, TRIVIAL, LiveService, environment, refusal, until


def evi(*arguments):
    return subprocess.check_output([EVI, *map(str, arguments)], env=environment(), text=True, timeout=60)


@contextmanager
def opened(path):
    with DataFolder(path) as folder:
        part, settings = start_store(folder, Settings(data_dir=path), stopping=lambda: False)
        try:
            yield Store(settings)
        finally:
            part.ask_to_stop()
            part.stop(patience=30)


def add(store, name):
    store.jobs.create("me", JobRequest(**TRIVIAL, name=name))


def names(path):
    with opened(path) as store:
        return [job.name for job in store.jobs.page("me", None, None, 10)[0]][::-1]


def overwrite(file, place):
    content = file.read_bytes()
    file.write_bytes(content[:place] + b"\0" * 40 + content[place + 40 :])


def test_a_backup_of_a_running_service_restores_with_its_unfinished_jobs(service, tmp_path, churn):
    api, backup = service.api, tmp_path / "backup.rdb"
    job, dataset, running = api.run({"target": "ring"}), api.upload(churn), api.started(ENDLESS)
    try:
        evi("store", "backup", backup, "--data-dir", service.folder)
    finally:
        api.delete(f"/v1/jobs/{running}")
    assert backup.stat().st_mode & 0o077 == 0
    assert "already using" in refusal("store", "restore", backup, "--data-dir", service.folder)
    evi("store", "restore", backup, "--data-dir", tmp_path / "data")
    with LiveService(tmp_path, workers=1) as restored:
        assert restored.api.part(job, "/particles") == api.part(job, "/particles")
        assert restored.api.part(dataset, "", "datasets") == api.part(dataset, "", "datasets")
        until(lambda: restored.api.job(running)["attempts"] == 2)


def test_a_restore_sets_the_old_store_aside_and_refuses_a_damaged_backup(tmp_path):
    data, backup = tmp_path / "data", tmp_path / "backup.rdb"
    with opened(data) as store:
        add(store, "before")
    evi("store", "backup", backup, "--data-dir", data)
    assert "exists already" in refusal("store", "backup", backup, "--data-dir", data)
    assert "EVI_REDIS_URL is set" in refusal("store", "repair", redis_url="unix:///none", data_dir=data)
    with opened(data) as store:
        add(store, "after")
    overwrite(damaged := shutil.copy(backup, tmp_path / "damaged.rdb"), 300)
    assert "Nothing was changed" in refusal("store", "restore", damaged, "--data-dir", data)
    evi("store", "restore", backup, "--data-dir", data)
    assert names(data) == ["before"]
    (tmp_path / "aside").mkdir()
    next(data.glob("store.before-*")).rename(tmp_path / "aside" / "store")
    assert names(tmp_path / "aside") == ["before", "after"]


@pytest.mark.parametrize("damage", ["middle", "name", "end"])
def test_the_command_that_a_damaged_log_names_repairs_it(tmp_path, damage):
    data = tmp_path / "my data"
    with opened(data) as store:
        add(store, "first")
        store.connection.redis.bgrewriteaof()
        until(lambda: not store.connection.redis.info("persistence")["aof_rewrite_in_progress"])
        for name in ("second", "third", "fourth"):
            add(store, name)
    (log,) = data.glob("store/appendonlydir/*.incr.aof")
    if damage == "middle":
        overwrite(log, log.read_bytes().index(b"third"))
    elif damage == "name":
        before, _, after = log.read_bytes().partition(b"third")
        log.write_bytes(before + b"third" + after.replace(b"ZADD", b"ZQDD", 1))
    else:
        log.write_bytes(log.read_bytes() + b"\0" * 4096)  # as after a power cut
    damaged = log.read_bytes()
    command = refusal("serve", "--port", 0, "--data-dir", data).partition("run: evi ")[2]
    assert "Cut " in evi(*shlex.split(command))
    assert names(data) == ["first", "second", "third", "fourth"][: 4 if damage == "end" else 2]
    assert next(data.glob(f"store.before-*/appendonlydir/{log.name}")).read_bytes() == damaged
    assert "are whole" in evi(*shlex.split(command))


def test_a_damaged_snapshot_is_left_alone_and_a_backup_is_advised(tmp_path):
    with opened(tmp_path) as store:
        add(store, "only")
    overwrite(next(tmp_path.glob("store/appendonlydir/*.rdb")), 30)
    assert "evi store restore" in refusal("store", "repair", "--data-dir", tmp_path)
    assert [path.name for path in tmp_path.glob("store.*")] == ["store.log"]


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "data").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=4m", "none", disk], capture_output=True
    ).returncode:
        pytest.skip("this user may not mount a file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_is_named_and_loses_nothing(small_disk, tmp_path):
    with LiveService(tmp_path, workers=1) as service:
        api = service.api
        kept = api.run(TRIVIAL)
        with suppress(OSError):  # it takes whatever room the store has left at that moment
            (small_disk / "filler").write_bytes(bytes(shutil.disk_usage(small_disk).total))
        refused = api.expect(
            503, "POST", "/v1/jobs", json=TRIVIAL | {"target": {"name": "gaussian", "mean": [1 / 3] * 500}}
        )
        assert "disk of the data folder is full" in refused["detail"]
        until(lambda: "disk of the data folder is full" in service.log())
        (small_disk / "filler").unlink()
        until(api.is_ready, 60)
        assert api.particles(kept).shape == (2, 2)
        api.run(TRIVIAL)
