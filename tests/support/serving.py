"""The servers on loopback, and clients for them."""

import base64
import contextlib
import http.client
import socket
import struct

from prometheus_client.parser import text_string_to_metric_families
from pymodbus.client import ModbusTcpClient

from foulwatch.serve.servers import Servers
from foulwatch.site import load_site
from foulwatch_sim import site_file, sugar_heater
from tests.support.common import free_port

READ_K_F = struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, 0, 2)


def loopback():
    return f"127.0.0.1:{free_port()}"


def served_site(folder, serve, names=("phe2",), **keys):
    plants = (sugar_heater(name=name) for name in names)
    (folder / "site.yaml").write_text(site_file(*plants, serve=serve, **keys))
    return load_site(folder / "site.yaml")


@contextlib.contextmanager
def serving(site):
    """The servers without a daemon. Gives their board."""
    with contextlib.closing(Servers(site)) as servers:
        servers.open()
        servers.confirm()
        yield servers.board


def connect(address, source=None):
    return socket.create_connection(tuple(address), 60, source and (source, 0))


def read_to_end(connection):
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while more := connection.recv(65536):
            data += more
    return data


def registers(address, first=0, count=100):
    with ModbusTcpClient(address.host, port=address.port, timeout=60) as client:
        return client.read_input_registers(first, count=count).registers


def float_at(words, offset):
    return struct.unpack(">f", struct.pack(">2H", *words[offset : offset + 2]))[0]


def get(address, path="/", *, method="GET", login=None, tls=None, headers=None):
    """The response, with its body as `.text`."""
    if tls:
        client = http.client.HTTPSConnection(*address, timeout=60, context=tls)
    else:
        client = http.client.HTTPConnection(*address, timeout=60)
    basic = {"Authorization": b"Basic " + base64.b64encode(login.encode())} if login else {}
    with contextlib.closing(client):
        client.request(method, path, headers=basic | (headers or {}))
        response = client.getresponse()
        response.text = response.read().decode()
    return response


def scrape(address):
    """Each sample's value, by its name and then its labels' values in the labels' order."""
    families = text_string_to_metric_families(get(address, "/metrics").text)
    return {
        (sample.name.removeprefix("foulwatch_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }
