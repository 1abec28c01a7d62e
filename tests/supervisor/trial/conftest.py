from contextlib import closing

import pytest

from tests.supervisor.trial.trial_desk import TrialDesk, layout


@pytest.fixture
def desk(tmp_path):
    with closing(TrialDesk(tmp_path, layout("T1", "T2"))) as opened:
        yield opened
