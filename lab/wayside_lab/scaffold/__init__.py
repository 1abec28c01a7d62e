"""The files that `wayside criterion new` and `wayside propose` write."""
