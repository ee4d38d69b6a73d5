"""The view says what it was sent, says when that is old, and survives anything."""

import io
import json
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from foulwatch.present.watch import lines, view
from foulwatch.present.watch.board import MAX_NAMES, Board
from foulwatch.present.watch.screen import json_line
from foulwatch.records import RESULT_FIELDS, Result
from foulwatch.sinks.connection import Message


def result(**fields):
    fields = {
        "quality": "good", "k_f": 1980.0, "k_f_source": "ffnn", "k_ratio": 0.8, "r_f": 1e-4,
        "r_f_trend": 1e-4, "r_f_limit": 2e-4, "forecast": "lstm", "time_to_clean_h": 96.0,
        "time_to_clean_low_h": 72.0, "time_to_clean_high_h": 120.0, "operating_h": 100.0, **fields,
    }  # fmt: skip
    return Result(fields.pop("time", time.time()), 1, "phe", **fields).to_message()


def post(board, topic, payload, *, retain=False):
    raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return board.take(Message(f"foulwatch/{topic}", raw, retain))


def screen(board, width=80, height=23):
    console = Console(file=io.StringIO(), width=width)
    console.print(view.render(board, width, height))
    return console.file.getvalue()


@pytest.mark.parametrize("width", [50, 80])
def test_one_exchanger_is_shown_in_full(width):
    board = Board()
    post(board, "mill/phe/state", result())
    shown = screen(board, width)
    for fact in ("mill/phe", "Clean in 3 to 5 days", "1,980 W/m²·K", "0.000100", "50 %", "━"):
        assert fact in shown


@pytest.mark.parametrize("count", [1, 2, 60])
@pytest.mark.parametrize(("width", "height"), [(20, 8), (40, 12), (50, 23), (80, 23), (120, 50)])
def test_it_fits_the_terminal(count, width, height):
    board = Board()
    for number in range(count):
        name = f"a-gateway-with-a-long-name/熱交換器-{number}"
        post(board, f"{name}/state", result(alarms=["clean_soon"], reasons=["transient"]))
        post(board, f"{name}/event", {"time": "2026-01-01T00:00:00Z", "message": "long " * 60})
    rows = screen(board, width, height).splitlines()
    assert max(map(cell_len, rows)) <= width
    assert len(rows) <= height


def test_the_most_urgent_of_many_comes_first():
    board = Board()
    for number in range(40):
        post(board, f"mill/e{number}/state", result())
    post(board, "mill/z/state", result(forecast="due", alarms=["clean_due"]))
    post(board, "mill/y/state", result(time_to_clean_h=80.0))
    rows = screen(board).splitlines()
    assert "mill/z" in rows[2]
    assert "Clean now" in rows[2] and " 50 %" in rows[2]
    assert "mill/y" in rows[3]
    assert "and 22 more" in rows[-1]


def test_a_bad_result_shows_its_reason_and_no_earlier_number():
    board = Board()
    post(board, "mill/phe/state", result())
    post(board, "mill/phe/state", result(quality="bad", reasons=["stopped"], k_f=None, r_f=None))
    assert "bad: the exchanger is stopped" in screen(board)
    assert "1,980" not in screen(board)


def test_an_offline_gateway_gives_no_verdict():
    board = Board()
    post(board, "mill/status", b"offline")
    news = post(board, "mill/phe/state", result())
    assert "Not current: gateway offline" in screen(board)
    assert "Clean in" not in screen(board)
    assert "NOT CURRENT" in lines.plain_line(news, board.display)


def test_an_old_retained_state_is_not_current_however_often_it_comes():
    board, old = Board(), result(time=time.time() - 7200)
    post(board, "mill/phe/meta", {"interval_s": 60})
    for _ in range(2):
        post(board, "mill/phe/state", old, retain=True)
        assert "no result for 2 hours" in screen(board)


def test_without_a_site_file_the_gateways_own_display_is_taken():
    board = Board()
    post(board, "mill/phe/meta", {"display": {"units": "us", "time_zone": "America/Phoenix"}})
    post(board, "mill/phe/state", result())
    assert "U        349 Btu/h·ft²·°F" in screen(board)
    assert "MST" in screen(board)


def test_troubles_from_the_health_topic_are_shown():
    board = Board()
    post(board, "mill/phe/state", result())
    post(
        board, "mill/health", {"polling": {"devices": {"plc": {"state": "timeout"}}}, "dropped": 7}
    )
    assert "plc: timeout, 7 dropped" in screen(board)


@pytest.mark.parametrize(
    ("only", "shown"), [("a", {"a/x", "a/y"}), ("x", {"a/x", "b/x"}), ("b/x", {"b/x"})]
)
def test_only_picks_by_gateway_or_exchanger(only, shown):
    board = Board(only)
    for name in ("a/x", "a/y", "b/x"):
        post(board, f"{name}/state", result())
    assert {exchanger.title for exchanger in board.exchangers.values()} == shown


@pytest.mark.parametrize("others", [0, 1])
def test_markup_and_control_codes_stay_text(others):
    board, nasty = Board(), "[/b][red]\x1b]0;x\x07\u202e"
    for number in range(others):
        post(board, f"mill/e{number}/state", result())
    post(board, "[red]/\x1b[2J/state", result(reasons=[nasty]))
    news = post(board, "[red]/\x1b[2J/event", {"time": "2026-01-01T00:00:00Z", "message": nasty})
    for shown in (screen(board), lines.plain_line(news, board.display)):
        assert "[red]/?[2J" in shown
        assert "[/b][red]?]0;x??" in shown


def test_memory_is_bounded():
    board, state = Board(), result()
    for second in range(5000):
        post(board, "mill/phe/state", result(time=second))
    for number in range(MAX_NAMES + 10):
        post(board, f"mill/e{number}/state", state)
    trail = board.exchangers["mill", "phe"].trail
    assert len(board.exchangers) < MAX_NAMES
    assert len(trail) <= 800
    assert (trail[0][0] < 100, trail[-1][0]) == (True, 4999)


SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8)
TIMES = st.datetimes().map(lambda moment: moment.isoformat() + "Z")
KEYS = st.sampled_from(
    [*RESULT_FIELDS, "message", "kind", "interval_s", "polling", "dropped", "display"]
)
VALUES = SCALARS | TIMES | st.lists(SCALARS, max_size=2) | st.just({"devices": {"a": 1}})
PAYLOADS = st.binary(max_size=20) | st.dictionaries(KEYS, VALUES, max_size=12).map(
    lambda damage: json.dumps(result(time=1.8e9) | damage).encode()
)
TOPICS = st.sampled_from(
    ["m/status", "m/health", "m/a/meta", "m/a/event", "m/a/state", "m/b/state"]
)


@settings(max_examples=200)
@given(st.lists(st.tuples(TOPICS, PAYLOADS), max_size=5))
def test_any_messages_give_a_printable_screen(messages):
    board, printed = Board(), ""
    for topic, payload in messages:
        if news := post(board, topic, payload):
            printed += lines.plain_line(news, board.display) or ""
            printed += json_line(Message(topic, payload), news) or ""
    assert printed.isprintable()
    assert screen(board).replace("\n", "").isprintable()
