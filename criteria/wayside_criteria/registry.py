"""The criteria of the installed families, by name. Each is imported only when it is asked for."""

from wayside.family import criteria

BUILT_IN = criteria()
