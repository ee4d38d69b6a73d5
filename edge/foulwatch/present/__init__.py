"""One voice for everything that people read.

    display = Display.of(site)                   # the reader's units and time zone
    digest = Digest("e204", site.interval)
    for record in records:                       # Results and Events, oldest first
        digest.add(record)
    verdict = judge(digest, display, now)        # `now` only where results should be fresh

    verdict.headline                             # "Clean in 3 to 5 days"
    verdict.detail, verdict.how_sure             # sentences; so are .doubts and .assumed
    sorted(verdicts, key=lambda v: v.urgency)    # the most urgent first
    display.quantity("coefficient", verdict.figures.k_f)    # "264 Btu/h·ft²·°F"
    display.k, display.moment(time), display.span(hours), display.money(120, "EUR")
    display.event(event)                         # its message, in the reader's terms
    words.reason("missing:hot_in")               # "the hot inlet temperature is not read"

Three rules keep a page from contradicting itself:

1. Beside a verdict, show `verdict.figures` and `verdict.dates`, never the last result's numbers.
2. Format nothing by hand: every quantity, time and sum goes through `Display`.
3. Show no code: every one has its phrase in `words`.

What is imported here needs neither rich nor matplotlib, and returns plain text that the caller
escapes. The other modules of this package draw it on a terminal.
"""

from foulwatch import vocabulary as words
from foulwatch.present.digest import Digest
from foulwatch.present.display import Display
from foulwatch.present.verdict import Dates, Figures, Verdict, is_stale, judge

__all__ = ["Dates", "Digest", "Display", "Figures", "Verdict", "is_stale", "judge", "words"]
