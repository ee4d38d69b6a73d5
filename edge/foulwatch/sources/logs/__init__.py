"""Logs as plants export them, read into samples.

What a file leaves open is settled by evidence in that file or by a key of the site file's `log`
section. Failing both it is refused, with that key. What is skipped or assumed goes in the summary.
"""

from foulwatch.sources.logs.log import Log, Progress, only_exchanger, read_log
from foulwatch.sources.logs.summary import Summary
from foulwatch.sources.logs.table import Table, read_table

__all__ = ["Log", "Progress", "Summary", "Table", "only_exchanger", "read_log", "read_table"]
