"""The simulator's heater, with some or all of its signals in nodes or topics."""

from foulwatch.site.units import parse_unit
from foulwatch_sim import plain_map, site_document
from tests.support.modbus import PLANT, ROW, document_of

_UNITS = {register.signal: register.unit for register in plain_map(PLANT)}
KINDS = "temperature", "volume flow", "mass flow", "pressure"
SENT = {name: parse_unit(_UNITS[name], *KINDS).from_si(si) for name, si in ROW.items()}


def moved(devices, places, modbus=None):
    """`places` has the new keys of signals. The others stay with the `modbus` server."""
    if modbus:
        document = document_of(modbus, timeout="30 s")
    else:
        document = site_document(PLANT, device={"tcp": "127.0.0.1:1"}, poll="0.1 s")
        document["devices"] = {}
    document["devices"] |= devices
    signals = document["exchangers"][PLANT.name]["signals"]
    for name, keys in places.items():
        signals[name] = ({"unit": _UNITS[name]} if name in _UNITS else {}) | keys
    return document


def node(name, **keys):
    return {"device": "dcs", "node": f"ns=2;s={name}", **keys}


def topic(name, **keys):
    return {"device": "uns", "topic": f"plant/{name}", **keys}


def on_server(url, modbus=None, places=(), **keys):
    places = ({} if modbus else {name: node(name) for name in SENT}) | dict(places)
    return moved({"dcs": {"opcua": {"url": url, "timeout": "30 s", **keys}}}, places, modbus)


def on_broker(port, modbus=None, places=(), **keys):
    places = ({} if modbus else {name: topic(name) for name in SENT}) | dict(places)
    return moved({"uns": {"mqtt": {"host": "127.0.0.1", "port": port, **keys}}}, places, modbus)
