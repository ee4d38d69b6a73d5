"""The site file: what it accepts, and how it words what it refuses."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.errors import InputError
from foulwatch.site import load_site, parse_site
from foulwatch.site.load import MAX_BYTES
from tests.support.common import SUGAR_MILL, run_cli

SITE = """\
version: 1
site: sugar-mill
state_dir: state
poll: 1 s
interval: 60 s
devices:
  plc: {tcp: "127.0.0.1:5020", unit_id: 1}
mqtt: {host: 127.0.0.1, port: 1883}
exchangers:
  phe2:
    area: 92 m2
    arrangement: counterflow
    trust: both
    hot: {fluid: water, design_flow: 65 m3/h}
    cold: {fluid: {sucrose: 14 %}, design_flow: 265 m3/h}
    clean: {k: 2480 W/m2K, hot_share: 0.6, flow_exponent: 0.7}
    limit: {r_f: 1.9e-4 m2K/W}
    last_cleaned: 2026-10-01T06:00:00Z
    signals:
      hot_flow: {unit: m3/h, device: plc, table: holding, address: 0, type: float32, order: ABCD}
      hot_in: {unit: degC, device: plc, table: input, address: 10, type: int16, scale: 0.1}
      hot_out: {unit: degC, column: TI-102}
      cold_flow: {unit: m3/h}
      cold_in: {unit: degC}
      cold_out: {unit: degF, accuracy: 0.9 degF}
"""
HX = "exchangers.phe2"


def changed(old, new):
    assert old in SITE
    return SITE.replace(old, new, 1)


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_site(text, "site.yaml")
    return str(caught.value)


def test_values_arrive_in_si():
    site = parse_site(SITE, folder=Path("/etc/foulwatch"))
    exchanger = site.exchangers["phe2"]
    assert site.state_dir == Path("/etc/foulwatch/state")
    assert (site.poll, site.interval, exchanger.area) == (1, 60, 92)
    assert exchanger.hot.design_flow.si == pytest.approx(65 / 3600)
    assert exchanger.cold.fluid.fraction == pytest.approx(0.14)
    assert exchanger.last_cleaned == 1_790_834_400
    assert exchanger.signals.cold_out.unit.to_si(212) == pytest.approx(373.15)
    assert exchanger.signals.cold_out.accuracy.band(350) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("counterflow", "Counterflow"), ("counterflow", "counter-flow"), ("both", "BOTH"),
        ("water", "Water"), ("sucrose", "Sucrose"), ("14 %", "14 °Bx"), ("92 m2", "92,0 m²"),
        ("92 m2", "92\u00a0m2"), ("65 m3/h", "65,0 m³/h"), ("1.9e-4", "1,9e-4"),
        ("hot_share: 0.6", "hot_share: 0,6"),
        ("scale: 0.1", "scale: 0,1"), ("address: 10", "address: 010"),
        ("address: 0, type", "address: 0,type"), ("60 s", "1 minute"),
        ("T06:00:00Z", " 09:00+03:00"), ("T06:00:00Z", " 06:00"), ("version", "---\nversion"),
        ("{unit: degC, column", "{<<: {unit: degC, column: other}, column"),
    ],
)  # fmt: skip
def test_another_way_to_write_it_means_the_same(usual, other):
    assert parse_site(changed(usual, other)) == parse_site(SITE)


def test_choices_in_any_case_in_every_section():
    text = changed("counterflow", "Shell and tube") + "backend: NumPy\nlog: {decimal: Comma}\n"
    site = parse_site(text)
    chosen = site.exchangers["phe2"].arrangement, site.backend, site.log.decimal
    assert chosen == ("shell_and_tube", "numpy", "comma")


@pytest.mark.parametrize("name", ["no", "010", "1:30", "1e3", "Підігрівач 2"])
def test_yaml_does_not_reinterpret_a_name(name):
    assert list(parse_site(changed("phe2", name)).exchangers) == [name]


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "fix"),
    [
        ("version: 1", "version: 2", 1, "version", "upgrade foulwatch"),
        ("sugar-mill", "sugar/mill", 2, "site", "without '/'"),
        ("dir: state", "dir: ~nobody-at-all/state", 3, "state_dir", "give the full path"),
        ("1 s", "0.01 s", 4, "poll", "use 0.1 s or more"),
        ("60 s", "0.5 s", 5, "interval", "at least as long as poll"),
        ("60 s", "60", 5, "interval", "write it like '60 s'"),
        ("phe2", "phe#2", 10, "exchangers.phe#2", "MQTT topic"),
        ("    area: 92 m2\n", "", 10, f"{HX}.area", "add it"),
        ("area", "aera", 11, f"{HX}.aera", "did you mean 'area'"),
        ("area", "Area", 11, f"{HX}.Area", "did you mean 'area'"),
        ("92 m2", "", 11, f"{HX}.area", "value is missing"),
        ("92 m2", "92", 11, f"{HX}.area", "write it like '92 m2'"),
        ("92 m2", "92 m3", 11, f"{HX}.area", "use one of m2"),
        ("92 m2", "-92 m2", 11, f"{HX}.area", "too small"),
        ("counterflow", "spiral", 12, f"{HX}.arrangement", "'counterflow', 'parallel'"),
        ("counterflow", "parallel\n    f_factor: 0.9", 13, f"{HX}.f_factor", "not both"),
        ("trust: both", "area: 9 m2", 13, f"{HX}.area", "first given on line 11; remove one"),
        ("trust: both", "price: 4", 13, f"{HX}.price", "area, arrangement"),
        ("water", "oil", 14, f"{HX}.hot.fluid", "{cp: 2100 J/kgK"),
        ("water", "boiling", 14, f"{HX}.hot", "can only be condensing"),
        ("water", "{cp: 2 kJ/kgK}", 14, f"{HX}.hot.fluid", "needs the density"),
        ("water", "{cp: 2.1 J/kgK, density: 1 kg/L}", 14, f"{HX}.hot.fluid.cp", "too small"),
        (", design_flow: 65 m3/h", "", 14, f"{HX}.hot", "add design_flow"),
        ("65 m3/h", "0 m3/h", 14, f"{HX}.hot.design_flow", "above zero"),
        ("14 %", "0.14", 15, f"{HX}.cold.fluid.sucrose", "'14 %'"),
        ("14 %", "90 %", 15, f"{HX}.cold.fluid.sucrose", "from 0 to 75 %"),
        ("2480", "2,480", 16, f"{HX}.clean.k", "write 2480 or 2.480"),
        ("0.6", "60", 16, f"{HX}.clean.hot_share", "less than or equal to 1"),
        ("0.6", "0, 6", 16, f"{HX}.clean.6", "use a point"),
        ("{r_f: 1.9e-4 m2K/W}", "{}", 17, f"{HX}.limit", "give one or more"),
        ("{r_f: 1.9e-4 m2K/W}", "0.7", 17, f"{HX}.limit", "{key: value}"),
        ("2026-10-01T06:00:00Z", "01/10/2026", 18, f"{HX}.last_cleaned", "write it like 2026"),
        ("      cold_flow: {unit: m3/h}\n      cold_in: {unit: degC}\n", "", 19, f"{HX}.signals",
         "add cold_flow and cold_in"),
        ("device: plc", "device: dcs", 20, f"{HX}.signals.hot_flow.device", "under devices (plc)"),
        ("column: TI-102", "valid: [9, 1]", 22, f"{HX}.signals.hot_out.valid", "[lowest, highest]"),
        ("column: TI-102", "valid: [9]", 22, f"{HX}.signals.hot_out.valid", "two numbers"),
        ("column: TI-102", "valid: 9", 22, f"{HX}.signals.hot_out.valid", "[1, 2]"),
        ("column: TI-102", "column:T1", 22, f"{HX}.signals.hot_out.column:T1", "space after"),
        ("{unit: m3/h}", "{unit: bar}", 23, f"{HX}.signals.cold_flow.unit", "use one of m3/h"),
        ("0.9 degF", "1 %", 25, f"{HX}.signals.cold_out.accuracy", "use one of K"),
    ],
)  # fmt: skip
def test_a_mistake_is_refused_with_file_line_key_and_fix(old, new, line, key, fix):
    first = refusal(changed(old, new)).splitlines()[0]
    assert first.startswith(f"site.yaml:{line}: {key}: ")
    assert fix in first


def test_a_ratio_may_be_given_in_percent():
    site = parse_site(changed("r_f: 1.9e-4 m2K/W", "k_ratio: 69 %"))
    assert site.exchangers["phe2"].limit.k_ratio == 0.69


def test_several_mistakes_are_listed_at_once():
    text = changed("92 m2", "92").replace("poll: 1 s", "poll: 1")
    assert re.findall(r"^site.yaml:(\d+)", refusal(text), re.MULTILINE) == ["4", "11"]


def test_broken_yaml_names_its_line():
    assert refusal(changed("    trust", "\ttrust")).startswith("site.yaml:13: not valid YAML")


@pytest.mark.parametrize(
    ("edits", "spared"),
    [
        ({"both": "cold"}, ["hot_flow"]),
        ({"water, design_flow: 65 m3/h": "condensing"}, ["hot_flow", "hot_out"]),
        ({}, ["cold_in"]),
    ],
)
def test_signals_that_the_balance_can_spare_may_be_left_out(edits, spared):
    text = SITE
    for old, new in edits.items():
        text = text.replace(old, new)
    text = re.sub(rf" +({'|'.join(spared)}): .*\n", "", text)
    assert len(parse_site(text).exchangers["phe2"].signals.configured()) == 6 - len(spared)
    assert "add " in refusal(re.sub(r" +cold_out: .*\n", "", text))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "Échangeur"), ("utf-8-sig", "Підігрівач"), ("utf-16", "Підігрівач"),
        ("utf-16-le", "Échangeur"), ("utf-16-be", "Échangeur"), ("utf-32", "Échangeur"),
        ("cp1251", "Підігрівач"), ("cp1251", "ТО-2"), ("cp1252", "Wärmetauscher Süd"),
        ("cp1252", "Größe"),
    ],
)  # fmt: skip
def test_any_editor_s_encoding(tmp_path, encoding, name):
    text = changed("phe2", name).replace("degC", "°C")
    (tmp_path / "site.yaml").write_text(text, encoding, newline="\r\n")
    assert load_site(tmp_path / "site.yaml") == parse_site(text, folder=tmp_path)


def test_a_stray_byte_in_a_comment_garbles_no_name(tmp_path):
    (tmp_path / "site.yaml").write_bytes(b"# caf\xe9\n" + changed("phe2", "Kühler").encode())
    assert list(load_site(tmp_path / "site.yaml").exchangers) == ["Kühler"]


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    "content",
    [b"", b"time,flow\n1,2\n", b"[" * 50 + b"]" * 50, b"a: &a [*a]", LAUGHS.encode(),
     bytes(range(256)), b"#" * (MAX_BYTES + 1)],
    ids=["empty", "csv", "deep", "circular", "aliases", "binary", "huge"],
)  # fmt: skip
def test_what_is_no_site_file_is_refused(tmp_path, content):
    (tmp_path / "site.yaml").write_bytes(content)
    with pytest.raises(InputError, match=r"site\.yaml.*(no site file|not a text file)"):
        load_site(tmp_path / "site.yaml")


def test_the_command_exits_with_2_and_names_a_file_that_is_absent(tmp_path):
    done = run_cli("replay", "absent.yaml", SUGAR_MILL / "log.csv", "--out", "-", cwd=tmp_path)
    assert done.returncode == 2
    assert "absent.yaml: cannot read" in done.stderr


PIECES = ["", "~", "[]", "{}", "[a, b]", "{a: b}", "-1", "1e999", "nan", '"\\0"', "*x", ",", ":"]


@settings(max_examples=400)
@given(st.data(), st.sampled_from(PIECES) | st.text(max_size=5))
def test_any_edit_gives_a_site_or_a_message(data, piece):
    values = re.finditer(r"(?<=: )[^,{}\n]+|\{[^{}]*\}|\w+(?=:)", SITE)
    start, end = data.draw(st.sampled_from([match.span() for match in values]))
    try:
        outcome = parse_site(SITE[:start] + piece + SITE[end:], "site.yaml")
    except InputError as error:
        assert str(error).startswith("site.yaml:")
    else:
        assert outcome.exchangers
