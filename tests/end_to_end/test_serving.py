"""`foulwatch run` with `serve`, and with no broker."""

import contextlib
import json
import math
import re
import select
import signal
import socket
from datetime import date, timedelta
from itertools import islice, pairwise

import psutil
import pytest

from foulwatch.records import Sample
from foulwatch.serve.listener import MOST_CONNECTIONS
from foulwatch.site import load_site
from foulwatch_sim import simulate, sugar_heater
from tests.support.common import ROOT, run_cli, wait_for
from tests.support.gateway import Scripted, live, run_through, running
from tests.support.report import Page
from tests.support.serving import (
    READ_K_F,
    connect,
    float_at,
    get,
    loopback,
    registers,
    scrape,
    served_site,
    serving,
)

pytestmark = pytest.mark.slow

QUALITY, HEARTBEAT, CYCLE, SEQ = 6, 7, 13, 19


def serve(rig, **keys):
    rig.keys |= {"mqtt": None, "serve": {"http": loopback(), "modbus": loopback()}, **keys}
    rig.write_site()
    return rig.site.serve.http.listen, rig.site.serve.modbus.listen


def measured(daemon, address, first=0):
    def words():
        found = registers(address, first)
        return found if found[QUALITY] in (1, 2) else None

    return daemon.wait_for(words, "a measured result")


def minutes(count):
    rows = islice(simulate(sugar_heater(sample=60)), count)
    return [("phe2", Sample(row.time, dict(row.readings))) for row in rows]


def findings(rig):
    checks = json.loads(run_cli("check", rig.site_path, "--json").stdout)["checks"]
    return [(c["check"], c["status"]) for c in checks if c["check"] in ("serve", "broker")]


def test_without_a_broker_both_servers_give_the_stored_results(rig):
    http, modbus = serve(rig)
    assert findings(rig) == [("serve", "pass")] * 2
    daemon = rig.start()
    words = measured(daemon, modbus)
    k_f = daemon.wait_for(
        lambda: scrape(http).get(("k_f_watts_per_square_meter_kelvin", rig.plants[0].name)), "K_f"
    )
    daemon.wait_for(lambda: registers(modbus)[HEARTBEAT] != words[HEARTBEAT], "a heartbeat")
    assert get(http, "/healthz").status == 200
    assert findings(rig) == [("serve", "pass")] * 2
    status = run_cli("status", rig.site_path).stdout
    assert f"http://{http}/" in status
    assert "broker" not in status
    rig.server.link_down()
    daemon.wait_for(lambda: registers(modbus)[QUALITY] == 3, "a bad result")
    assert math.isnan(float_at(registers(modbus), 0))
    assert daemon.stop() == 0
    stored = {result.seq: result.k_f for result in rig.stored()}
    assert float_at(words, 0) == pytest.approx(stored[words[SEQ]], rel=1e-6)
    assert k_f in stored.values()


def test_a_port_in_use_gets_a_clear_error(rig):
    _, modbus = serve(rig)
    with socket.create_server(tuple(modbus)):
        done = run_cli("run", rig.site_path)
        assert findings(rig) == [("serve", "pass"), ("serve", "fail")]
    assert done.returncode == 1
    assert f"serve.modbus: cannot listen on {modbus}: the port is in use" in done.stderr


def test_a_reload_moves_no_register_and_a_failed_one_keeps_the_servers(rig):
    http, modbus = serve(rig)
    daemon, plant = rig.start(), rig.plants[0]
    measured(daemon, modbus)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        rig.write_site(serve={"http": str(http), "modbus": taken.getsockname()[1]})
        daemon.send(signal.SIGHUP)
        daemon.wait_for_log("the port is in use")
    measured(daemon, modbus)
    rig.write_site(sugar_heater(name="added"), plant)
    daemon.send(signal.SIGHUP)
    daemon.wait_for_log("reloaded the site file")
    initials = [chr(registers(modbus, first)[68] >> 8) for first in (0, 100)]
    assert initials == [plant.name[0], "a"]
    assert get(http, "/healthz").status == 200


def test_200_stalled_connections_on_each_port_cost_no_poll_and_lock_nobody_out(rig):
    http, modbus = serve(rig, poll="1 s", interval="1 s")
    daemon = rig.start()
    first = measured(daemon, modbus)[SEQ]
    with contextlib.ExitStack() as stack:
        plc = stack.enter_context(connect(modbus))
        plc.sendall(READ_K_F)
        assert len(plc.recv(99)) == 13
        stalled = select.poll()
        for address, start in (http, b"GET / HTTP/1.1\r\nHo"), (modbus, READ_K_F[:9]):
            for number in range(200):
                connection = stack.enter_context(connect(address))
                connection.sendall(start * (number % 2))
                stalled.register(connection, select.POLLIN)
        assert get(http, "/healthz").status == 200
        registers(modbus)
        assert 400 - len(stalled.poll(0)) <= 2 * MOST_CONNECTIONS
        daemon.wait_for(lambda: len(rig.stored()) >= first + 6, "six more results")
        plc.sendall(READ_K_F)
        assert len(plc.recv(99)) == 13
        assert scrape(http)["missed_polls_total",] == 0
        assert daemon.stop() == 0
    results = rig.stored()[first - 1 :]
    assert all(result.readings for result in results)
    assert max(b.time - a.time for a, b in pairwise(results)) < 1.5


def test_a_result_from_before_a_cleaning_is_no_longer_served(tmp_path):
    site = served_site(tmp_path, {"modbus": loopback()})
    address, samples = site.serve.modbus.listen, minutes(300)
    source = Scripted(live(samples))
    with running(site, source) as daemon:
        wait_for(lambda: source.finished and registers(address)[SEQ] >= len(samples) - 1, "all")
        assert registers(address)[CYCLE] == 1
        daemon.request_cleaning("phe2", samples[-1][1].time)
        wait_for(lambda: registers(address)[QUALITY] == 0, "the result to be taken back")
        assert math.isnan(float_at(registers(address), 4))


def test_without_a_broker_expired_results_are_not_counted_as_lost(tmp_path):
    site = served_site(tmp_path, {"modbus": loopback()}, store={"keep": "1 h"})
    run_through(site, live(minutes(300)))
    status = json.loads(run_cli("status", tmp_path / "site.yaml", "--json").stdout)
    assert (status["dropped"], status["backlog"]) == (0, 0)


SERVING = {"foulwatch.serve", "foulwatch.report", "asyncio", "h11", "prometheus_client"}


@pytest.mark.parametrize(
    ("asked", "needed"),
    [((), set()), (("modbus",), {"foulwatch.serve", "asyncio"}), (("http",), SERVING)],
    ids=["off", "modbus", "http"],
)
def test_a_running_daemon_loads_and_opens_only_what_is_asked_for(rig, asked, needed):
    addresses = {key: loopback() for key in asked}
    rig.write_site(serve=addresses or None)
    daemon = rig.start(env={"PYTHONPROFILEIMPORTTIME": "1"})
    rig.more_results()
    loaded = {line.rpartition("|")[2].strip() for line in daemon.log.splitlines()}
    assert loaded & SERVING == needed
    sockets = psutil.Process(daemon.pid).net_connections()
    ports = [f"{own.laddr.ip}:{own.laddr.port}" for own in sockets if own.status == "LISTEN"]
    assert ports == list(addresses.values())


def test_the_page_shows_the_plan_that_was_made_last_but_no_what_if(tmp_path):
    example, path = ROOT / "examples" / "preheat-train", tmp_path / "site.yaml"
    for name in ("site.yaml", "log.csv"):  # long ago
        text = re.sub(r"202([567])-", r"201\1-", (example / name).read_text())
        (tmp_path / name).write_text(text)
    path.write_text(path.read_text() + f"serve: {{http: '{loopback()}'}}\n")
    assert run_cli("backfill", path, tmp_path / "log.csv").returncode == 0
    site, short = load_site(path), ("--horizon", "100 days", "--json")
    plan = json.loads(run_cli("plan", path, *short).stdout)
    fix = f"E-101={date.fromisoformat(plan['start'][:10]) + timedelta(50)}"
    assert run_cli("plan", path, *short, "--fix", fix).returncode == 0
    with serving(site):
        cells = Page(get(site.serve.http.listen).text).texts["td"]
    assert cells[1::5] == [cleaning["exchanger"] for cleaning in plan["cleanings"]]
    days = [date.fromisoformat(cleaning["date"]) for cleaning in plan["cleanings"]]
    assert days and cells[::5] == [f"{day.day} {day:%b %Y}" for day in days]
