import signal

import pytest


@pytest.fixture(autouse=True)
def no_hang():
    """What these tests look for is a hang, which must fail its test and not the whole run."""

    def ring(*_):
        pytest.fail("it hung")

    before = signal.signal(signal.SIGALRM, ring)
    signal.alarm(300)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)
