import signal
from pathlib import Path

import psutil
import pytest
from numpy.testing import assert_array_equal

from tests.support.service import ENDLESS, TRIVIAL, LiveService, is_gone, refusal, until


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_a_stop_leaves_no_process_and_a_restart_has_everything(tmp_path, how):
    folder = tmp_path / ("a long name, with spaces " * 5 if how == signal.SIGINT else "")
    folder.mkdir(exist_ok=True)
    with LiveService(folder, workers=1, lease_seconds=2) as service:
        finished = service.api.run({"target": "star"})
        particles, running, family = (
            service.api.particles(finished),
            service.api.started(ENDLESS),
            service.family(),
        )
        until(lambda: f"curl {service.url}/v1/jobs" in service.log())
        if how == signal.SIGKILL:
            service.part("store").suspend()  # so that it outlives its parent, and is left for the next start
        service.process.send_signal(how)
        code = service.process.wait(30)
        if how != signal.SIGKILL:
            assert code == 0
            assert all(map(is_gone, family))
            assert f"job {running} was handed back" in service.log()
        service.start()
        assert all(map(is_gone, family))
        assert_array_equal(service.api.particles(finished), particles)
        until(lambda: service.api.job(running)["attempts"] == 2)


def test_a_second_serve_on_the_same_folder_or_port_says_so_and_harms_nothing(service, tmp_path):
    assert "already using" in refusal("serve", "--port", 0, "--data-dir", service.folder)
    assert f"Port {service.port} is already in use" in refusal(
        "serve", "--port", service.port, "--data-dir", tmp_path
    )
    assert service.api.job(service.api.run(TRIVIAL))["attempts"] == 1


def test_the_embedded_store_is_durable_and_private(service):
    config = service.redis().config_get("appendonly", "appendfsync", "maxmemory-policy", "port")
    assert config == {
        "appendonly": "yes",
        "appendfsync": "always",
        "maxmemory-policy": "noeviction",
        "port": "0",
    }
    assert 0 < service.api.metric("evi_store_max_bytes") <= psutil.virtual_memory().total / 4
    assert Path(service.redis_url.removeprefix("unix://")).parent.stat().st_mode & 0o077 == 0


def test_a_wrong_setting_is_named():
    assert "EVI_MAX_PARTICLES" in refusal("serve", max_particles="many")
    assert "EVI_REDIS_URL is not set" in refusal("worker")
    assert "EVI_API_KEYS" in refusal("serve", api_keys=",")
