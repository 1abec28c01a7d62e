"""The check sends results the way that a box does."""

import numpy as np
import pytest

from tests.lab.test_contract_checks import RATE_HZ, Sound
from wayside import Block, Result, Stream
from wayside_agent.workers.rows import RowMaker
from wayside_lab.contract import CHECKS, ContractError, Subject


def sending(value, **attributes):
    def level(self, sample, rms):
        return Result("level", sample, 0, {"bands": value})

    block = Block(np.ones((200, 1)), RATE_HZ, 0)
    return Subject(type("Odd", (Sound,), {"level": level, **attributes}), {}, Stream(RATE_HZ, 1), block)


def test_lists_of_different_lengths_pass_and_a_box_sends_them():
    subject = sending([[1700, 1711], [5100]])
    CHECKS["results"](subject)
    rows = RowMaker(subject.engine().criterion, 64).rows(subject.clean_results)
    assert rows[0][3] == {"bands": "[[1700,1711],[5100]]"}


@pytest.mark.parametrize(
    ("value", "attributes"),
    [(["a", "b"], {"by_channel": {"bands": "max"}}), (list(range(5000)), {})],
    ids=["text", "long"],
)
def test_what_a_box_could_not_send_fails(value, attributes):
    with pytest.raises(ContractError, match="a box cannot send 'level'"):
        CHECKS["results"](sending(value, **attributes))
