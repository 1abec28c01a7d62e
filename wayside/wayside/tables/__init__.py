"""The one reader of tables. It takes CSV as people save it, and refuses what could be read in two ways."""

from wayside.tables.columns import Number, Text, Time
from wayside.tables.table import Table, parse_table, read_table

__all__ = ["Number", "Table", "Text", "Time", "parse_table", "read_table"]
