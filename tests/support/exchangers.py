"""Exchangers written as a user would, in a line or two of YAML."""

import yaml

from foulwatch.site import parse_site

SIX = "hot_flow hot_in hot_out cold_flow cold_in cold_out"
_PLAIN = {
    "area": "20 m2",
    "hot": {"fluid": "water", "design_flow": "10 kg/s"},
    "cold": {"fluid": "water", "design_flow": "10 kg/s"},
    "limit": {"k_ratio": 0.7},
}


def site_text(keys="", signals=SIX, **top):
    """Water to water with these plain `signals`, and `keys` laid over it."""
    given = yaml.safe_load("{" + keys + "}")
    plain = {name: {"unit": "kg/s" if "flow" in name else "K"} for name in signals.split()}
    entry = _PLAIN | given | {"signals": plain | given.get("signals", {})}
    return yaml.safe_dump({"version": 1, "site": "works", **top, "exchangers": {"hx": entry}})


def exchanger_with(keys="", signals=SIX):
    return parse_site(site_text(keys, signals)).exchangers["hx"]


def six_less(*names):
    return " ".join(name for name in SIX.split() if name not in names)
