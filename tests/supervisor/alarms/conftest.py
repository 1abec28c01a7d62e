from contextlib import closing

import pytest

from tests.supervisor.alarms.desk import Desk


@pytest.fixture
def desk(tmp_path):
    with closing(Desk(tmp_path)) as opened:
        yield opened
