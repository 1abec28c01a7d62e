from contextlib import ExitStack, closing
from itertools import count

import pytest

from tests.supervisor.alarms.desk import Desk
from tests.supervisor.combining.site import layout


@pytest.fixture
def site(tmp_path):
    """Makes a desk for the test site, with the options of `layout`."""
    numbers = count()
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(closing(Desk(tmp_path / str(next(numbers)), layout(**options))))
