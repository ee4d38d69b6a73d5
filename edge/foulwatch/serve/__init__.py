"""Results for whoever asks: Modbus registers, a live page, and metrics.

    board.py       what the daemon's loop hands over, and when it has gone stale
    listener.py    a port and its thread, with the limits that keep clients away from the poll
    registers.py   the register map;  blocks.py: whose block is whose;  modbus.py: the protocol
    web.py         HTTP, the password and TLS;  metrics.py: for Prometheus
    page.py        the live page;  views.py: its markup;  histories.py: the past for its plots

The daemon imports none of this until the site file has `serve`. The loop never waits for a
server: they share only the board, whose entries are replaced whole, and the store, which the page
reads as any command does.
"""
