"""Fixtures that tests/ and sim/ share."""

import os
from pathlib import Path

import pytest


def require(available, reason):
    """Skip on a developer's machine; in CI, anything missing is a failure."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("HWGEN_DATA")
    require(folder and Path(folder).is_dir(), "HWGEN_DATA does not name the folder of real data")
    return Path(folder).resolve()
