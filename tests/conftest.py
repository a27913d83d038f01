import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "flexbus", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("flexbus")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real lists, prices and codes, which are not ours to redistribute."""
    folder = Path(os.environ.get("FLEX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}; set FLEX_TEST_DATA to its folder")
    return folder
