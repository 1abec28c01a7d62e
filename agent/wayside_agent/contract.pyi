# The old path, for type checkers. At run time, `wayside._aliases` gives the moved module itself.
from wayside_lab.contract import *  # noqa: F403
