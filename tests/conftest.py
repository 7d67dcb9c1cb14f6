import compileall
import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import l1dist
from l1dist._execution.cluster import local_cluster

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
    # The tests start many processes. Under PYTHONDONTWRITEBYTECODE each would parse the package.
    compileall.compile_dir(Path(l1dist.__file__).parent, quiet=2)
    # Numba makes many objects as it compiles, and each full collection walks the whole session.
    gc.set_threshold(50_000)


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
