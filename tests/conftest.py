import os
from pathlib import Path

import pytest

# Two BLAS threads in each of several test processes only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.servers"]

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, maps and schemas that lies beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data in ../shared/data is not here")
    return SHARED_DATA


def pytest_collection_modifyitems(items):
    """The long files start first, so that no core is left waiting for one at the end."""
    items.sort(key=lambda item: not (item.path.parent.name == "system" or item.path.name == "test_contract.py"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may skip under CI: {report.longrepr}"
    return report
