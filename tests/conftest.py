import pytest
from hypothesis import HealthCheck, settings

from tests.support.data import DATA, ROOT
from tests.support.service import LiveService

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not DATA.is_dir():
        pytest.skip("set EVI_TEST_DATA to the folder of real data sets")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `evi serve` with default settings, for tests that leave it running and idle."""
    with LiveService(tmp_path_factory.mktemp("service")) as live:
        yield live


@pytest.fixture
def api(service):
    return service.api


@pytest.fixture(scope="session")
def churn():
    return ROOT / "examples" / "churn.csv"
