"""The evidence of a trial: a row for each train on each circuit, people's verdicts, and what is counted from them.

`journal` notes what the events say, `testimony` reads that back for one circuit, `assembly` cuts it into passages,
and `store` keeps them with their totals. The other modules read the store.
"""
