"""What engineers type: it is read as they mean it, or refused at its line in plain words."""

import time

import pytest

from foulwatch.cli.selection import time_option
from foulwatch.errors import InputError
from foulwatch.site import parse_site
from foulwatch.site.times import parse_time
from tests.edge.site.test_load import HX, SITE, changed, refusal
from tests.support.common import SUGAR_MILL, run_cli


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("counterflow", "plate"), ("counterflow", "Countercurrent"), ("float32", "REAL"),
        ("type: int16", "type: INT"), ("holding", "Holding registers"), ("ABCD", "big endian"),
        ("{k:", "{u:"), ("{k:", "{U:"), ("r_f", "Rf"), ("1.9e-4", "1.9 x 10-4"),
        ("1.9e-4", "1.9×10–4"), ("1.9e-4", "1.9*10**-4"), ("1.9e-4", "1.9 X 10^(-4)"),
        ("scale: 0.1", "scale: 1 x 10-1"), ("{sucrose: 14 %}", "14% sucrose"),
        ("fluid: water", "fluid: Cooling water"), ("2026-10-01T06:00:00Z", "1 Oct 2026 06:00"),
        ("version", "\ufeffversion"), ("version", "```yaml\nversion"),
    ],
)  # fmt: skip
def test_it_means_the_same(usual, other):
    assert parse_site(changed(usual, other)) == parse_site(SITE)


def test_a_comma_groups_thousands_in_us_units():
    assert parse_site(changed("92 m2", "1,000 ft2")).exchangers["phe2"].area == pytest.approx(
        92.903
    )


@pytest.mark.parametrize(
    ("price", "cleaning"),
    [("35 USD", "$4,500"), ("$35", "4.5k USD"), ("35 EUR", "4.500 €"), ("35 EUR", "4 500,00 EUR")],
)
def test_sums_of_money(price, cleaning):
    cost = f"cost: {{energy_price: {price}/MWh, cleaning: {cleaning}}}"
    assert parse_site(changed("trust: both", cost)).exchangers["phe2"].cost.cleaning.amount == 4500


def test_a_price_that_could_be_either_is_not_guessed():
    assert "ambiguous" in refusal(changed("trust: both", "cost: {energy_price: 1,250 EUR/kWh}"))


MIDNIGHT = 1_792_800_000  # 24 October 2026, UTC


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("2026-10-24", 0), ("10/24/2026", 0), ("24/10/2026", 0), ("24.10.2026", 0),
        ("2026/10/24", 0), ("24-Oct-2026", 0), ("October 24th, 2026", 0), ("20261024", 0),
        ("10/24/2026 6:30 PM", 18.5), ("10/24/2026 12:30 am", 0.5), ("2026-10-24 6:00 UTC", 6),
        ("24.10.2026 09:00+03:00", 6), ("2026-10-24T06:00:00.0Z", 6), ("10/10/2026", -14 * 24),
    ],
)  # fmt: skip
def test_dates_that_can_mean_one_day(text, hours):
    assert parse_time(text) == MIDNIGHT + 3600 * hours


@pytest.mark.parametrize("text", ["01/10/2026", "10/24/26", "31/02/2026", "10/24/2026 6:00 CST"])
def test_other_dates_are_not_guessed(text):
    with pytest.raises(ValueError, match="write it like 2026"):
        parse_time(text)


def in_zone(zone):
    return parse_site(
        f"{(SUGAR_MILL / 'site.yaml').read_text('utf-8')}display: {{time_zone: {zone}}}\n", ""
    )


@pytest.mark.parametrize(
    ("text", "in_utc", "in_chicago"),
    [
        ("2026-10-24 06:00", 6, 11), ("10/24/2026 6:00 AM", 6, 11), ("2026-10-24", 0, 5),
        ("2026-11-24", 744, 750), ("today", 0, -19), ("yesterday", -24, -43),
        ("2026-10-24T06:00Z", 6, 6), ("10/24/2026 6:00 UTC", 6, 6), ("2026-10-24T08+02", 6, 6),
        ("24.10.2026 09:00 GMT+03", 6, 6), ("2 h", -2, -2),
    ],
)  # fmt: skip
def test_a_typed_time_is_on_the_readers_clock(monkeypatch, text, in_utc, in_chicago):
    monkeypatch.setattr(time, "time", lambda: MIDNIGHT)
    for zone, hours in ("UTC", in_utc), ("America/Chicago", in_chicago):
        assert time_option(in_zone(zone), "--at", text) == MIDNIGHT + 3600 * hours


@pytest.mark.parametrize(
    ("text", "days"), [("7d", 7), ("2w", 14), ("36 hours ago", 1.5), ("now", 0)]
)
def test_a_time_ago(monkeypatch, text, days):
    monkeypatch.setattr(time, "time", lambda: MIDNIGHT)
    assert time_option(in_zone("UTC"), "--since", text) == MIDNIGHT - 86400 * days
    with pytest.raises(InputError, match=r"--since: .* such as 7d"):
        time_option(in_zone("UTC"), "--since", "7")


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("sugar-mill", "Plant #2", "2: site: ' #' starts a comment, so this is read as 'Plant'"),
        ("sugar-mill", "Plant # 2", "read as 'Plant'"),
        ("trust: both", "description: Cooler #B", "read as 'Cooler'; if more is meant, put it in"),
        ("mqtt: {host: 127.0.0.1, port: 1883}",
         "mqtt:\n  host: a\n  username: gw #a", "mqtt.username: ' #' starts"),
        ("sugar-mill", "mill  # the 2 lines", None), ("1 s", "1 s #fast", None),
        ("trust: both", "description: 'Cooler #2'", None),
    ],
)  # fmt: skip
def test_a_value_that_a_comment_cuts_short_is_warned_of(old, new, warning):
    warnings = []
    parse_site(changed(old, new), warn=warnings.append)
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_check_and_the_other_commands_show_that_warning(tmp_path):
    text = (
        changed("sugar-mill", "Plant #2").replace("mqtt:", "# mqtt:").replace(" device: plc,", "")
    )
    (path := tmp_path / "site.yaml").write_text(text.replace("devices:\n", "# "))
    assert "warn  site " in run_cli("check", path).stdout
    assert "read as 'Plant'" in run_cli("status", path).stderr


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("area: 92", "area:92", 11, "put a space after the colon"),
        ("trust: both", "trust:both", 13, "put a space after the colon"),
        ("version: 1", "version:1", 1, "put a space after the colon"),
        ("area: 92", "area 92", 11, "needs a colon"),
        ("trust: both", "trust = both", 13, "in place of '='"),
        ("    trust", "\ttrust", 13, "not tabs"),
        ("    trust", "   trust", 13, "indent this line"),
        ("    trust", "      trust", 13, "indent this line"),
        ("65 m3/h}", "65 m3/h", 14, "close each {"),
        ("65 m3/h}", "65 m3/h}}", 14, "is not open"),
        ("water, design", "water design", 14, "put a comma"),
        ("{unit: m3/h}", "{unit: %}", 23, "in quotes"),
        ("TI-102", "TI #2", 22, "starts a comment"),
        ("TI-102", "T [degC]", 22, "in quotes"),
        ("phe2", "Cooler #2", 10, "starts a comment"),
        ("sugar-mill", '"mill', 2, "close the quote"),
        ("dir: state", 'dir: "C:\\data"', 3, "single quotes"),
        ("trust: both", "description: E-1: oil", 13, "quote a value"),
        ("sugar-mill", "!mill", 2, "in quotes"),
        ("poll", "---\npoll", 4, "one document"),
        ("{r_f: 1.9e-4 m2K/W}", "\n      k_ratio:0.7", 17, "put a space after"),
        ("    limit", "    clean2:\n      limit", 17, "unknown key"),
        ("column: TI-102", "area: 2 m2", 22, "belongs to phe2"),
        ("column: TI-102", "valid: [0, 1,500]", 22, "write 1500"),
        ("phe2", "E-101A/B", 10, "such as E-101A-B; the exchanger's description"),
        ("92 m2", "{value: 92}", 11, "{value: 92} is not a number"),
        ("92 m2", "92 " + "m" * 5000, 11, "is no unit of area"),
        ("92 m2", "92 " + "m" * 3_000_000, 11, "too long"),
        ("cold_in: {unit: degC", "cold_in: {unit: degC, column: TI-102", 24,
         f"{HX}.signals.cold_in.column: hot_out is read from this column too"),
        ("table: input, address: 10", "address: 0", 21, "hot_flow is read from this register too"),
    ],
    ids=lambda value: str(value)[:30],
)  # fmt: skip
def test_a_mistake_is_named_at_its_own_line_and_briefly(old, new, line, words):
    first = refusal(changed(old, new)).splitlines()[0]
    assert first.startswith(f"site.yaml:{line}: ") and words in first
    assert len(first) < 400
