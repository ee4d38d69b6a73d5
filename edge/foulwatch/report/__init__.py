"""Results and events as HTML, with inline SVG. It needs no script and no plotting library.

    history = History(site, "e204")              # bounded, however many records it is given
    for record in records:                       # Results and Events, oldest first
        history.add(record)
    summary = Summary.of(history, display, now)  # its verdict, costs and outlets
    body = exchanger_body(summary)               # one exchanger's part of a page
    document("Title", body)                      # a whole page, with the style sheet

`history` gathers, `effects` rates the exchanger and prices its deposit, `summary` is the first
screen and `evidence` the rest. `charts` and `markup` know nothing of exchangers, so any other
section can be drawn with them. All words, units and dates come from `foulwatch.present`.
"""
