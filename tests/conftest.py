from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Reading files leans most on the dependencies' versions, so all those tests count as quick."""
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent / "data"):
            item.add_marker("quick")
