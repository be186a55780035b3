"""Control groups as Docker, Kubernetes and systemd lay them out."""

import math

import pytest

from evi_service.engine.core import machine

V1 = "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n0::/\n"


def lay_out(root, membership, files):
    for name, text in (
        {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    ).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n" if name != "proc/self/cgroup" else text)
    return root


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/\n", {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/a\n", {"pod/cpu.max": "50000 100000", "pod/a/cpu.max": "400000 100000"}, 0.5),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": 200_000, "cpu,cpuacct/cpu.cfs_period_us": 100_000}, 2),
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100_000}, math.inf),
    ],
)
def test_the_cpu_quota_is_the_lowest_of_any_enclosing_group(tmp_path, membership, files, cores):
    assert machine.cpu_quota(lay_out(tmp_path, membership, files)) == cores


@pytest.mark.parametrize(
    ("membership", "name"), [("0::/\n", "memory.max"), (V1, "memory/memory.limit_in_bytes")]
)
def test_a_groups_memory_limit_counts(tmp_path, membership, name):
    assert machine.usable_memory(lay_out(tmp_path, membership, {name: 1 << 28})) == 1 << 28


def test_without_groups_the_whole_machine_counts(tmp_path):
    assert machine.cpu_quota(tmp_path) == math.inf
    assert machine.usable_memory(tmp_path) >= machine.usable_memory()


def test_part_of_a_core_is_one_thread(monkeypatch):
    monkeypatch.setattr(machine, "cpu_quota", lambda: 0.25)
    assert machine.usable_cores() == 1
