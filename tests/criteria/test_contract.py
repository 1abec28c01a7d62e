"""Every built-in criterion against every check of the contract suite."""

from functools import lru_cache

import pytest

from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_lab.contract import CHECKS, Subject


@lru_cache(maxsize=1)
def subject_of(name):
    return Subject.on_example(load_criterion(name))


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", BUILT_IN)
def test_keeps_the_contract(name, check):
    CHECKS[check](subject_of(name))
