"""A real asyncua server on loopback, in a thread of its own, and sites whose signals are tags."""

import asyncio
import subprocess
import threading
from datetime import UTC, datetime, timedelta

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from tests.support.common import free_port, require_tool

NAMESPACE = "urn:plant:dcs"
PASSWORD = "pä ss"
POLICIES = [
    ua.SecurityPolicyType.NoSecurity,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_Sign,
]


def make_certificate(folder, name):
    """By the command that the manual gives. Returns the certificate's path and the key's."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    usage = "digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign"
    command = [require_tool("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    command += ["-days", "3650", "-subj", f"/CN={name}", "-keyout", key, "-out", cert]
    command += ["-addext", f"subjectAltName=URI:urn:{name},DNS:localhost"]
    command += ["-addext", "basicConstraints=CA:FALSE", "-addext", f"keyUsage={usage}"]
    command += ["-addext", "extendedKeyUsage=clientAuth,serverAuth"]
    subprocess.run(command, check=True, capture_output=True)
    return cert, key


def der(path):
    return x509.load_pem_x509_certificate(path.read_bytes()).public_bytes(Encoding.DER)


class Plant:
    """`with Plant(folder) as plant`. Its variables are `ns=2;s=NAME`, in the folder `Unit`.

    It lets in `operator` with PASSWORD, the holder of `user.pem`, and if `is_open` anybody.
    """

    def __init__(self, folder):
        self.folder, self.url = folder, f"opc.tcp://127.0.0.1:{free_port()}"
        self.is_open, self.clock_error, self.logins = True, 0.0, []
        for name in ("server", "client", "user"):
            make_certificate(folder, name)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._nodes = {}

    @property
    def security(self):
        files = {"cert": "client.pem", "key": "client.key", "server_cert": "server.pem"}
        return {key: str(self.folder / name) for key, name in files.items()}

    def now(self):
        return datetime.now(UTC) + timedelta(seconds=self.clock_error)

    def get_user(self, _server, username=None, password=None, certificate=None):
        if username:
            who = username if (username, password) == ("operator", PASSWORD) else None
        elif certificate == der(self.folder / "user.pem"):
            who = "user.pem"
        else:
            who = "anybody" if self.is_open else None
        self.logins.append(who)
        return User(UserRole.User) if who else None

    def set(self, name, value, *, age=0.0, status=0):
        stamp = self.now() - timedelta(seconds=age)
        found = ua.DataValue(ua.Variant(value), ua.StatusCode(status), stamp, self.now())
        self._call(self._set(name, found))

    def start(self):
        self._call(self.server.start())

    def stop(self):
        self._call(self.server.stop())

    def hang(self):
        """Stops answering, with every connection left open, until the event returned is set."""
        self._loop.call_soon_threadsafe((over := threading.Event()).wait)
        return over

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    async def _set(self, name, found):
        if name not in self._nodes:
            self._nodes[name] = await self._unit.add_variable(ua.NodeId(name, 2), name, 0.0)
        self.server.set_attribute_value_callback(self._nodes[name].nodeid, lambda *_: found)

    async def _build(self):
        self.server = server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy(POLICIES)
        server.disable_clock()
        await server.set_application_uri("urn:server")
        await server.load_certificate(self.folder / "server.pem")
        await server.load_private_key(self.folder / "server.key", format="pem")
        await server.register_namespace(NAMESPACE)
        self._unit = await server.nodes.objects.add_folder(ua.NodeId("Unit", 2), "2:Unit")
        clock = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        server.set_attribute_value_callback(clock, lambda *_: ua.DataValue(self.now()))

    def __enter__(self):
        self._thread.start()
        self._call(self._build())
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
