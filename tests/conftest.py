import os
import tempfile

import pytest
from hypothesis import settings
from support import runs

import gpjax_fit as gf

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The session and its child processes share a cache of their own, away from the real home."""
    if hasattr(config, "workerinput"):  # a worker of pytest-xdist inherits them
        return
    scratch, patch = tempfile.TemporaryDirectory(prefix="gpjax-fit-tests-"), pytest.MonkeyPatch()
    config.add_cleanup(scratch.cleanup)
    config.add_cleanup(patch.undo)
    patch.setenv("XDG_CACHE_HOME", scratch.name)
    patch.setenv("GPJAX_FIT_CACHE", os.path.join(scratch.name, "programs"))


@pytest.fixture(scope="session")
def gp():
    return gf.fit(*runs())
