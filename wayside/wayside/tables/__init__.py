"""The one reader of tables. It takes CSV as people save it, and refuses what could be read in two ways.

    from wayside.tables import Number, Time, read_table

    table = read_table("run.csv", [Time("time_s"), Number("speed_mps", aliases=("v",), blanks=True)])
    table.numbers["speed_mps"]  # in m/s whatever the header's unit, and NaN where blank

It accepts:

- encoding: UTF-8, UTF-16 or UTF-32 with a byte-order mark; UTF-8 or UTF-16 without one; a Windows code page, if the
  text cells that are used are ASCII.
- delimiter: comma, semicolon, tab, `|`, or spaces.
- around the table: up to 200 lines of title; `#` comments; empty rows; a row of units under the header; the header
  again where files were joined; other columns, in any order.
- names: any letter case and punctuation: `yaw_rate_dps`, `Yaw rate (°/s)`, `yawRateDps`.
- numbers: a decimal point or comma; thousands separators; exponents.
- no value: an empty cell, `-`, `NaN`, `n/a`, `#N/A`, `null` or `none`, where the column allows it.
- times: a number; `2026-03-14T09:26:53.5+01:00`; `14.03.2026 09:26:53`; `3/14/2026 9:26:53 AM`; `09:26:53.5`, also
  over midnight.

A numeric time whose header names no unit is read as seconds, with a warning. The units are:

- time: s, ms, µs, ns, min, h.
- length: m, km, cm, mm, ft, yd, mi.
- speed: m/s, km/h, mph, kn.
- turn rate: °/s, mdps, °/h, rad/s, mrad/s.

It refuses:

- a header `speed`: It may be m/s or km/h. Name the unit, or `--column speed_kmh=speed`.
- both `speed_kmh` and `speed_mph`: Either could be meant. Remove one, or use `--column`.
- `1,234`, or `1.234` between semicolons, with no other cell to show the decimal mark: It may be a thousand times
  more. Save without thousands separators, or with other than three decimals.
- `01/02/2026`, with no day over 12 in the column: The day or the month may be first. Write `2026-02-01`.
- `10:15`: It may be hours or minutes. Write `10:15:00`.
- more cells in a row than in the header: Decimal commas may have split the numbers. Use semicolons, or quote the
  cells.
- `#DIV/0!`, `12 km/h`, `Total`: It is not a number. Correct or remove the row.

Between commas, tabs or spaces, `1.234` is a decimal unless another cell shows a decimal comma.
"""

from wayside.tables.columns import Number, Text, Time
from wayside.tables.table import Table, parse_table, read_table

__all__ = ["Number", "Table", "Text", "Time", "parse_table", "read_table"]
