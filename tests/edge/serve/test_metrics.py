"""`/metrics` and the alert rules, held against Prometheus itself."""

import contextlib
import json
import re
import subprocess
from urllib.parse import quote

import pytest
import yaml

from tests.support.common import ROOT, free_port, require_tool, wait_for
from tests.support.results import bad, forecast
from tests.support.serving import get, loopback, scrape, served_site, serving

RULES = ROOT / "deploy" / "examples" / "prometheus-rules.yml"
ODD = 'E"1\\"} ü'
K_F = "k_f_watts_per_square_meter_kelvin"
HEALTH = {
    "polling": {"devices": {"plc": {"state": "ok"}}, "missed_polls": 2, "poll_errors": 0},
    "mqtt": {"connected": False},
    "backlog": {"mqtt": 7},
    "dropped": 0,
    "store": {"ok": True, "size_bytes": 4096},
    "disk": {"free_bytes": 10**9},
}


@pytest.fixture
def address(tmp_path):
    site = served_site(tmp_path, {"http": loopback()}, [ODD, "blind", "new"])
    with serving(site) as board:
        board.health = HEALTH
        board.post(ODD, forecast(50, 72, 90, diagnosis=["fouling"], forecast_doubt=["early"]))
        board.set_alarms(ODD, {"clean_soon": ""})
        board.post("blind", bad(1, "missing:hot_in", time_to_clean_h=5))
        yield site.serve.http.listen


def promtool(*arguments, **options):
    command = [require_tool("promtool"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_what_is_not_known_has_no_sample(address):
    samples = scrape(address)
    assert samples[K_F, ODD] == pytest.approx(2000)
    assert samples["time_to_clean_seconds", ODD] == 72 * 3600
    assert not {(name, "blind") for name in (K_F, "time_to_clean_seconds")} & samples.keys()
    assert (samples["quality", "blind", "bad"], samples["quality", "new", "none"]) == (1, 1)
    assert (samples["broker_up",], samples["missed_polls_total",]) == (0, 2)


def test_promtool_accepts_the_metrics_and_the_rules_use_no_others(address):
    text = get(address, "/metrics").text
    promtool("check", "metrics", input=text)
    used = set(re.findall(r"foulwatch_\w+", RULES.read_text()))
    assert used <= set(re.findall(r"(?m)^foulwatch_\w+", text))


def test_each_rule_fires_for_its_trouble_and_not_otherwise(tmp_path):
    series = {
        'alarm{exchanger="due",alarm="clean_due"}': (1, "CleaningDue"),
        'alarm{exchanger="due",alarm="clean_soon"}': (1, None),
        'alarm{exchanger="soon",alarm="clean_soon"}': (1, "CleaningSoon"),
        'alarm{exchanger="soon",alarm="clean_due"}': (0, None),
        'alarm{exchanger="a",alarm="frozen:hot_in"}': (1, "Alarm"),
        'diagnosis{exchanger="a",cause="leak"}': (1, "FaultSuspected"),
        'diagnosis{exchanger="b",cause="fouling"}': (1, None),
        'quality{exchanger="a",quality="bad"}': (1, "NotMeasuring"),
        'at_rest{exchanger="a"}': (0, None),
        'quality{exchanger="stopped",quality="bad"}': (1, None),
        'at_rest{exchanger="stopped"}': (1, None),
        'healthy{instance="a"}': (0, "Unhealthy"),
        'healthy{instance="b"}': (1, None),
        'device_up{device="a"}': (0, "DeviceDown"),
        'broker_up{instance="a"}': (0, "BrokerDown"),
        'disk_free_bytes{instance="a"}': (1000, "DiskLow"),
    }
    series = {f"foulwatch_{name}": own for name, own in series.items()}
    series['up{job="foulwatch"}'] = 0, "Down"
    expected = [f"Foulwatch{alert}" for _, alert in series.values() if alert]
    assert set(expected) == set(re.findall(r"alert: (\w+)", RULES.read_text()))
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "65m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in expected],
    }
    inputs = [{"series": name, "values": f"{value}+0x70"} for name, (value, _) in series.items()]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": [firing]}
    (tmp_path / "test.yml").write_text(yaml.dump({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", tmp_path / "test.yml")


@pytest.mark.slow
def test_prometheus_scrapes_it_and_raises_the_alert(address, tmp_path):
    job = {"job_name": "foulwatch", "static_configs": [{"targets": [str(address)]}]}
    timing = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config = {"global": timing, "rule_files": [str(RULES)], "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(yaml.dump(config))
    port = free_port()
    command = [require_tool("prometheus"), f"--config.file={tmp_path}/prometheus.yml"]
    command += [f"--storage.tsdb.path={tmp_path}/data", f"--web.listen-address=127.0.0.1:{port}"]

    def query(expression):
        with contextlib.suppress(ConnectionError):
            reply = get(("127.0.0.1", port), f"/api/v1/query?query={quote(expression)}")
            return reply.status == 200 and json.loads(reply.text)["data"]["result"]

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as prometheus:
        try:
            (k_f,) = wait_for(lambda: query(f"foulwatch_{K_F}"), "a scrape")
            (alert,) = wait_for(lambda: query('ALERTS{alertstate="firing"}'), "the alert")
        finally:
            prometheus.terminate()
    assert (k_f["metric"]["exchanger"], float(k_f["value"][1])) == (ODD, pytest.approx(2000))
    assert alert["metric"]["alertname"] == "FoulwatchCleaningSoon"
