import compileall
import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import l1dist
from l1dist._execution.cluster import local_cluster
from l1dist._execution.threads import pinned_threads, thread_count

# Tests run side by side, so what idles must not take a core: OpenBLAS's threads spin after each
# call, and a Dask process samples itself for its dashboard. Heartbeats keep their defaults.
QUIET_WHEN_IDLE = {
    "OPENBLAS_THREAD_TIMEOUT": "4",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
}

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    os.environ.update(QUIET_WHEN_IDLE)
    # The tests start many processes. Under PYTHONDONTWRITEBYTECODE each would parse the package.
    compileall.compile_dir(Path(l1dist.__file__).parent, quiet=2)
    # Numba makes many objects as it compiles, and each full collection walks the whole session.
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def threads_are_given_back():
    """A limit that leaks would otherwise show as some later test's failure."""
    before = thread_count()
    yield
    assert thread_count() == before


@pytest.fixture
def two_threads():
    """For tests that name a plan: costs, and so plans, depend on the number of threads."""
    with pinned_threads(2):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    folder = os.environ.get("L1DIST_DATA")
    if not folder:
        pytest.skip("L1DIST_DATA is not set, so the public data sets cannot be found")
    return Path(folder)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests that leave them as they found them."""
    with local_cluster(2, threads_per_worker=1) as client:
        yield client
