"""Tests of the studies and the soak lie here, so that benchmarks use the tests' rigs and tests import no benchmark."""

from tests.conftest import pytest_runtest_makereport, shared_data  # noqa: F401
