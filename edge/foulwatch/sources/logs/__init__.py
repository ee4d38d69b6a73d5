"""Logs as plants export them, read into samples in five stages.

    cells    a text file or a workbook as rows of text
    header   which cells are the time, and which are whose signals
    times    those cells as seconds since 1970
    values   the others as numbers in SI, or as missing readings
    merge    the rows of all files in order of time, as whole samples

`reader` runs the stages over a site's log, and `table` over any table of numbers. They share
`names`, which reads a label, `dates`, which reads one written date, and `summary`.

What a file leaves open is settled by evidence in that file or by a key of the site file's `log`
section. Failing both it is refused, with that key. What is skipped or assumed goes in the summary.
"""

from foulwatch.sources.logs.reader import Log, Progress, only_exchanger, read_log
from foulwatch.sources.logs.summary import Summary
from foulwatch.sources.logs.table import Table, read_table

__all__ = ["Log", "Progress", "Summary", "Table", "only_exchanger", "read_log", "read_table"]
