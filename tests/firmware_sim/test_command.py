import csv
import json
import socket
import subprocess
from contextlib import contextmanager

import pytest
import typer.main
import yaml

from foulwatch.cli import build_app
from foulwatch.errors import InputError
from foulwatch.site import load_site
from foulwatch.sources.logs import read_log
from foulwatch.sources.poller import Poller
from foulwatch_sim import Devices, TcpServer, plain_map, simulate, sugar_heater
from foulwatch_sim.fault_flags import device_cues, miswired, parse_fault
from tests.support.common import FOULWATCH, SUGAR_MILL, run_cli, wait_for
from tests.support.serial_line import SerialLine

ANY_PORT = "--tcp", "127.0.0.1:0"
MILL = "--log", SUGAR_MILL / "log.csv", "--site", SUGAR_MILL / "site.yaml"
FIRST_ROW = next(simulate(sugar_heater())).truth.signals


@contextmanager
def serving(folder, *flags):
    """Yields the site that `foulwatch sim` wrote; it must then stop cleanly on SIGTERM."""
    site = folder / "live.yaml"
    command = [*FOULWATCH, "sim", "--site-out", site, *flags]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as process:
        try:
            wait_for(lambda: site.exists() or process.poll() is not None, "the site file")
            yield load_site(site)
        finally:
            process.terminate()
            errors = process.communicate(timeout=90)[1]
    assert (process.returncode, errors.partition(".")[0]) == (0, "Stopped")


def first_sample(site, wanted=lambda sample: not sample.faults):
    poller = Poller(site)
    poller.start()
    try:
        return wait_for(lambda: [s for _, s in poller.samples(1) if wanted(s)], "a sample")[0]
    finally:
        poller.stop()


@pytest.mark.parametrize("flags", [(), ("--rtu", "--mixed-map", "--fault", "echo")])
def test_the_site_file_reads_the_served_plant(tmp_path, flags):
    with serving(tmp_path, *ANY_PORT, "--instruments", "exact", *flags) as site:
        assert first_sample(site).values == pytest.approx(FIRST_ROW, rel=0.005)


@pytest.mark.parametrize("plant", [(), ("--seed", 1, "--cycle", "20d"), ("--oil-cooler",)])
def test_the_history_leads_up_to_the_served_plant(tmp_path, plant):
    history = tmp_path / "history.csv"
    with serving(
        tmp_path, *ANY_PORT, *plant, "--instruments", "exact", "--history", history
    ) as site:
        now = first_sample(site)
    first, *_, last = (sample for _, sample in read_log(site, [history]))
    (exchanger,) = site.exchangers.values()
    assert exchanger.last_cleaned == (None if "--oil-cooler" in plant else first.time)
    assert last.time - first.time > 6 * 86400
    assert 0 < now.time - last.time < 3 * 3600
    for name, value in now.values.items():
        tolerance = {"abs": 0.3} if name.endswith(("_in", "_out")) else {"rel": 0.03}
        assert last.values[name] == pytest.approx(value, **tolerance), name


def test_serves_on_a_serial_line(tmp_path):
    with SerialLine(tmp_path) as line:
        ends = "--serial", line.device_end, "--serial-peer", line.master_end
        with serving(tmp_path, *ends) as site:
            assert first_sample(site).values == pytest.approx(FIRST_ROW, rel=0.04)


def test_a_fault_starts_at_its_time(tmp_path):
    with serving(tmp_path, *ANY_PORT, "--speed", 3600, "--fault", "sentinel:hot_in@1h") as site:
        sample = first_sample(site, lambda sample: sample.faults == {"hot_in": "sentinel"})
    assert "hot_out" in sample.values


def test_serves_a_log_without_touching_the_real_site(tmp_path):
    real = yaml.safe_load((SUGAR_MILL / "site.yaml").read_text())
    real |= {"mqtt": {"host": "127.0.0.1", "port": 1}, "state_dir": "real"}
    (tmp_path / "real.yaml").write_text(yaml.safe_dump(real))
    with serving(tmp_path, *ANY_PORT, *MILL[:3], tmp_path / "real.yaml") as site:
        values = first_sample(site).values
    assert (values["hot_in"], values["cold_flow"]) == pytest.approx((396.65, 265 / 3600))
    assert (site.site, site.state_dir.name, site.mqtt.port) == ("sim", "sim-state", 1883)


def test_serves_a_log_on_the_site_files_own_map(tmp_path):
    real = yaml.safe_load((SUGAR_MILL / "site.yaml").read_text())
    real["devices"] = {"card": {"tcp": "127.0.0.1:1", "unit_id": 7}}
    loop = {"type": "uint16", "raw_range": [4000, 20000], "range": [0, 400], "table": "input"}
    for address, signal in enumerate(real["exchangers"]["phe2"]["signals"].values(), 300):
        signal.update(device="card", address=address, **loop)
    (tmp_path / "real.yaml").write_text(yaml.safe_dump(real))
    with serving(tmp_path, *ANY_PORT, *MILL[:3], tmp_path / "real.yaml") as site:
        real["devices"]["card"]["tcp"] = str(site.devices["unit7"].tcp)
        (tmp_path / "real.yaml").write_text(yaml.safe_dump(real))
        values = first_sample(load_site(tmp_path / "real.yaml")).values
    assert values["hot_in"] == pytest.approx(396.65)


def test_stops_at_the_end_of_a_log_and_lists_its_registers():
    done = run_cli("sim", *ANY_PORT, *MILL, "--speed", 1e7)
    assert done.returncode == 0
    assert "5 samples" in done.stdout
    assert "cold_dp 1 holding 12 float32 ABCD 1 bar" in " ".join(done.stdout.split())


def test_lists_many_exchangers_as_json():
    done = run_cli("sim", *ANY_PORT, "--seed", 0, "--exchangers", 100, "--seconds", 0, "--json")
    listing = json.loads(done.stdout)
    assert len({r["exchanger"] for r in listing["registers"]}) == len(listing["exchangers"]) == 100


def test_writes_a_log_that_its_site_file_reads(tmp_path):
    log, site = tmp_path / "log.csv", tmp_path / "site.yaml"
    faults = "--fault", "out:hot_in@2h..4h", "--fault", "leak:5%@1d"
    done = run_cli("sim", "--out", log, "--site-out", site, "--sample", "1h", "--json", *faults)
    samples = [sample for _, sample in read_log(load_site(site), [log])]
    with log.open() as file:
        rows = list(csv.DictReader(file))
    assert len(samples) == len(rows) == json.loads(done.stdout)["rows"]
    assert samples[0].values == pytest.approx(next(simulate(sugar_heater())).readings, rel=0.02)
    assert [n for n, s in enumerate(samples) if "hot_in" not in s.values] == [2, 3]
    assert [rows[n]["true_faults"] for n in (2, 23, 24)] == ["out:hot_in", "", "leak"]
    assert float(rows[0]["true_hot_in"]) == pytest.approx(FIRST_ROW["hot_in"] - 273.15)
    assert rows[-1]["true_cycle"] == "4"


def test_a_busy_port_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run_cli("sim", "--tcp", f"127.0.0.1:{taken.getsockname()[1]}")
    assert done.returncode == 1
    assert "already in use; choose another --tcp" in done.stderr


def test_a_missing_serial_device_is_reported(tmp_path):
    done = run_cli("sim", "--serial", tmp_path / "tty")
    assert done.returncode == 1
    assert "No such file or directory; check --serial" in done.stderr


def in_process(flags):
    typer.main.get_command(build_app("sim")).main(["sim", *flags.split()], standalone_mode=False)


def test_a_file_is_replaced_only_when_forced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.yaml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        in_process("--out log.csv --site-out site.yaml")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("site.yaml", "mine")]
    in_process("--out log.csv --site-out site.yaml --force --sample 1d")
    assert "phe2" in load_site(tmp_path / "site.yaml").exchangers


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fault gremlins", "use one of blockage"),
        ("--fault blockage", "write it as blockage:SIDE"),
        ("--fault blockage:left", "one of hot, cold"),
        ("--fault leak:0.08", "unit is missing"),
        ("--fault leak:95%", "at most 90 %"),
        ("--fault leak@3h..2h", "end after that"),
        ("--fault scale:hot_inn", "use one of hot_flow"),
        ("--fault scale:hot_in@1h", "leave out the time"),
        ("--fault swap:hot_in:hot_flow", "of one kind"),
        ("--fault fahrenheit:hot_flow", "name a temperature"),
        ("--fault dead:9", "no such unit"),
        ("--out a.csv --fault echo", "leave out --out"),
        ("--out a.csv --speed 2", "is for serving"),
        ("--out a.csv --site-out a.csv", "uses that file already"),
        ("--out a.csv --sample 7d", "shorten --sample"),
        ("--out a.csv --sample 0.1s", "lengthen --sample"),
        ("--out a.csv --law quick", "use one of linear"),
        ("--out a.csv --cycle 13", "unit is missing"),
        ("--cycles 2", "add --out"),
        ("--log a.csv", "add --site"),
        ("--site a.yaml", "use --site-out"),
        ("--log a.csv --site a.yaml --seed 0", "is for a simulated plant"),
        ("--log a.csv --site a.yaml --fault leak", "served as it is"),
        ("--baud 9600", "add --serial"),
        ("--serial tty --site-out a.yaml", "add --serial-peer"),
        ("--tcp 127.0.0.1", "has no port"),
        ("--speed 1e7", "lower --speed"),
        ("--history a.csv --speed 2", "exclude each other"),
        ("--oil-cooler --seed 2", "exclude each other"),
        ("--speed nan", "must be a number"),
        ("--exchangers 0", "from 1 to 500"),
        ("--tcp 127.0.0.1:70000", "has no port"),
    ],
)
def test_bad_usage_names_the_fix(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        in_process(flags)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flag", "change"),
    [
        ("word-order:hot_in", {"order": "CDAB"}),
        ("scale:hot_in", {"scale": 10}),
        ("fahrenheit:hot_in", {"unit": "degF"}),
        ("swap:hot_in:cold_in", {"address": 8}),
        ("off-by-one", {"address": 3}),
    ],
)
def test_miswiring(flag, change):
    served = miswired(plain_map(sugar_heater()), [parse_fault(flag)])
    (register,) = (r for r in served if r.signal == "hot_in")
    assert {key: getattr(register, key) for key in change} == change


@pytest.mark.parametrize("flag", ["dead:1", "merged-zeros", "no-gaps", "needs-pause", "stray"])
def test_a_device_fault_is_switched_on_and_off(flag):
    server = TcpServer(Devices(plain_map(sugar_heater())))
    on, off = device_cues(server, [parse_fault(f"{flag}@1min..2min")])
    states = []
    for action in (lambda: None, on.action, off.action):
        action()
        states.append(repr((server.faults, server.devices.units)))
    assert (on.time, off.time) == (60, 120)
    assert states[0] == states[2] != states[1]
