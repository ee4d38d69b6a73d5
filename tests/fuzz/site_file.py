"""Fuzzes the site-file reader, from the project's own site files. It needs `pip install atheris`.

python -m tests.fuzz.site_file -max_total_time=300 -timeout=5
"""

import random
import re
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
SEEDS = [
    path.read_bytes()
    for folder in ("examples", "deploy", "tests/released/fixtures/sites")
    for path in sorted((ROOT / folder).rglob("*.yaml"))
]
SEEDS.append(b"""version: 1
site: s
devices: {plc: {serial: /dev/ttyUSB0, baud: 9600}}
exchangers:
  a: &a
    description: "E-1 #2"
    area: 9 m2
    hot:
      fluid: {table: {20 degC: {cp: 2 kJ/kgK, density: 870 kg/m3, viscosity: 9 cSt}}}
      design_flow: 5 m3/h
      bypass: {outlet: own, flow: own, curve: {0 %: 0 %, 100 %: 90 %}}
    cold: {fluid: 30 % ethylene glycol, design_flow: 9 gpm, flow: constant}
    cost: {energy_price: $35/MWh, cleaning: $4,500}
    limit: {r_f: 1.9 x 10-4 m2K/W}
    last_cleaned: 24 Oct 2026 6:00 PM
    signals:
      duty: {unit: kW, device: plc, address: 0x10, type: INT, raw_range: [0, 99], range: [0, 9]}
      hot_in: {unit: K, sentinels: [0xF000, -1], valid: [0, 900], accuracy: 1 K}
      hot_out: {unit: K}
      cold_in: {unit: K}
      cold_out: {unit: K}
      in_service: {bit: 3, values: [1]}
  b: {<<: *a, area: 2 ft2}
""")
TOKEN = re.compile(rb"(?<=: )[^,{}\n#]+|\{[^{}]*\}|\[[^\]]*\]|\w+(?=:)|[\d.]+|(?<=\n) +\w.*\n")
PIECES = sorted({token for seed in SEEDS for token in TOKEN.findall(seed)})
ODD = b"""~|[]|{}|[a, b]|{a: b}|{a: }|[[1]]|-1|0|1e308|1e-320|nan|"\\0"|"\\ud800"|*x|&x|!!binary x
|true|10/24/2026|0001-01-01|1,500|1 x 10-400|~x/y|{table: []}|{cp: {}}|{<<: 1}|0x|""".split(b"|")
RAW = re.compile(r"after validation|Input should|instance of|valid (dict|tuple)|\{'\w+': |Error\b")


def check(data):
    """The file gives a site that the heat balance can take, or a few short lines that name it."""
    from foulwatch.errors import InputError
    from foulwatch.site.load import _decode, parse_site
    from foulwatch.thermal.balance import HeatBalance

    try:
        site = parse_site(text := _decode(data), "site.yaml", warn=lambda warning: None)
    except InputError as error:
        for line in str(error).split("\n"):
            assert line.startswith("site.yaml:") and line.isprintable() and len(line) < 1500, line
            assert RAW.search(text) or not RAW.search(line), line
    else:
        for exchanger in site.exchangers.values():
            HeatBalance(exchanger)


def mutate(data, longest, seed):
    """Mostly a whole key or value is changed, since most changed bytes only break the YAML."""
    chance, spans = random.Random(seed), [match.span() for match in TOKEN.finditer(data)]
    if not spans or chance.random() < 0.2:
        return atheris.Mutate(data, longest)
    start, end = chance.choice(spans)
    own = atheris.Mutate(data[start:end], end - start + 8)
    piece = chance.choice([own, chance.choice(PIECES), chance.choice(ODD)])
    return (data[:start] + piece + data[end:])[:longest]


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["foulwatch.site"]):
        import foulwatch.site  # noqa: F401
    with tempfile.TemporaryDirectory() as corpus:
        for number, content in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(content)
        atheris.Setup([*sys.argv, corpus], check, custom_mutator=mutate)
        atheris.Fuzz()
