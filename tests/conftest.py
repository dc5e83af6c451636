import gc

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _settle_memory():
    """A collector's pass over all that is loaded can outlast the timeouts of the fault tests."""
    gc.collect()
    gc.freeze()


def pytest_collection_finish():
    _settle_memory()


@pytest.fixture(scope="module", autouse=True)
def _own_garbage():
    """A module's garbage, such as a file that pypulseq left open, must not warn in a later one."""
    yield
    _settle_memory()
