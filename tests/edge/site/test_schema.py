"""What is generated from the code is up to date, and the schema takes what the loader takes."""

import json
import re
from textwrap import indent

import pytest
import yaml
from jsonschema import Draft7Validator

from docs import generate
from foulwatch.site import SCHEMA_FILE, parse_site
from foulwatch.site.load import read_site_text
from foulwatch.site.store import StoreSettings
from tests.support.common import ROOT, run_cli

SCHEMA = json.loads(SCHEMA_FILE.read_text("utf-8"))
FILES = sorted(
    path for top in ("deploy", "examples", "tests") for path in (ROOT / top).rglob("*.yaml")
)
SITE = """
version: 1
site: mill
mqtt: {host: broker}
exchangers:
  e1:
    area: 92 m2
    hot: {fluid: water, design_flow: 65 m3/h}
    cold: {fluid: water, design_flow: 265 m3/h}
    limit: {k_ratio: 0.7}
    signals:
      hot_flow: {unit: m3/h}
      hot_in: {unit: degC}
      hot_out: {unit: degC}
      cold_flow: {unit: m3/h}
      cold_in: {unit: degC}
      cold_out: {unit: degC}
"""


class EditorsYaml(yaml.CSafeLoader):
    """YAML 1.2, as an editor reads it: a date is text, and so are `on` and every key."""

    def construct_mapping(self, node, deep=False):
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep) for key, value in node.value}


EditorsYaml.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def underlined(text):
    errors = Draft7Validator(SCHEMA).iter_errors(yaml.load(text, EditorsYaml))
    return [f"{error.json_path}: {error.message}" for error in errors]


def test_what_is_generated_is_up_to_date():
    try:
        wanted = generate.generated()
    except generate.UndescribedError as error:
        pytest.fail(f"{error}\nMend that, then run `make reference`.", pytrace=False)
    stale = [path.name for path, text in wanted.items() if path.read_text("utf-8") != text]
    assert not stale, f"run `make reference` (python docs/generate.py), and commit {stale}"


def test_a_key_without_a_row_and_a_row_without_a_key_are_named(monkeypatch):
    fields = dict(StoreSettings.model_fields)
    fields["hoard"] = fields.pop("keep")
    monkeypatch.setattr(StoreSettings, "__pydantic_fields__", fields)
    with pytest.raises(generate.UndescribedError, match=r"(?s)hoard has no row.*describes keep"):
        generate.generated()


def test_it_is_a_schema_and_describes_every_key():
    Draft7Validator.check_schema(SCHEMA)
    for section in (SCHEMA, *SCHEMA["definitions"].values()):
        assert all(len(key["description"]) > 8 for key in section["properties"].values())


def test_no_site_file_of_the_project_is_underlined():
    assert len(FILES) > 40
    found = {str(path): underlined(read_site_text(path)) for path in FILES}
    assert {name: errors for name, errors in found.items() if errors} == {}


def test_no_example_of_the_manual_is_underlined():
    page = (ROOT / "docs/site-file.md").read_text("utf-8")
    whole, *exchangers = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    for text in (
        whole,
        *(f"version: 1\nsite: s\nexchangers:\n{indent(e, '  ')}" for e in exchangers),
    ):
        assert underlined(text) == []


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        (
            "area: 92 m2",
            "area: 92,5 m²\n    arrangement: Shell & Tube\n    last_cleaned: 2026-01-02",
        ),
        ("{k_ratio: 0.7}", "{Rf: 1,9e-4 m2K/W, u_ratio: 70 %}"),
        ("{k_ratio: 0.7}", "{r_f: 1,9e-4 m2K/W, duty: }"),
        ("{host: broker}", "{host: broker, port: '1883', tls: , websocket: yes, values: on}"),
        ("site: mill", "site: 7\nserve: {http: 8080}\ndisplay: {units: SI, zone: UTC}"),
        ("site: mill", "site: m\nmaintenance: {windows: [2027-09-14, {start: 2027-01-02}]}"),
        ("hot: {fluid: water", "hot: {bypass: {outlet: own}, fluid: {MEG: 30 %}"),
        ("hot_flow: {unit: m3/h}", "hot_flow: {constant: 60 m3/h}"),
        ("hot_flow: {unit: m3/h}", "hot_flow: {unit: m3, rolls_over_at: 1e6}"),
        ("hot_flow: {unit: m3/h}", "pump_speed: {unit: Hz, rated_speed: 50 Hz}"),
        (
            "hot_in: {unit: degC}\n      hot_out: {",
            "hot_in: &t {unit: K}\n      hot_out: {<<: *t, ",
        ),
    ],
)
def test_the_loaders_other_spellings_are_not_underlined(usual, other):
    assert usual in SITE
    parse_site(text := SITE.replace(usual, other))
    assert underlined(text) == []


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("limit:", "limits:", "'limits' does not match"),
        ("92 m2", "92", "area"),
        ("hot_in: {unit: degC}", "hot_in: {column: TI-1}", "'unit' is a required"),
        ("cold_in: {unit: degC}", "cold_in: {unit: degC, adress: 4}", "adress"),
    ],
)
def test_a_slip_is_underlined(right, wrong, said):
    assert said in " ".join(underlined(SITE.replace(right, wrong)))


def test_init_links_a_copy_of_it_and_can_renew_that(tmp_path):
    site, flows = tmp_path / "site.yaml", ("--hot-flow", "65 m3/h", "--cold-flow", "265 m3/h")
    site.touch()  # as the Debian package brings it
    assert run_cli("init", site, "--area", "92 m2", *flows).returncode == 0
    text = site.read_text()
    copy = tmp_path / re.match(r"# yaml-language-server: \$schema=(.+)", text)[1]
    assert json.loads(copy.read_text("utf-8")) == SCHEMA
    assert underlined(text) == []
    copy.write_text("{}")
    assert run_cli("init", site, "--schema").returncode == 0
    assert (json.loads(copy.read_text("utf-8")), site.read_text()) == (SCHEMA, text)
