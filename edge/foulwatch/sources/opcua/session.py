"""One session with an OPC UA server. It has reads and browsing only: nothing here writes.

It connects to the site file's URL and nowhere else, whatever endpoints the server advertises, and
it never reconnects by itself.
"""

import asyncio
import base64
import logging
import os
import socket
import uuid
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, unquote

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors._base import UaStatusCodeError
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.sinks.credentials import read_password, require_readable
from foulwatch.site.tags import NODE_ID, OpcUaServer

# Its errors reach us as exceptions, and its own log would repeat them at each retry.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

_T = TypeVar("_T")
_SESSION_MS = 60_000  # a small PLC has few sessions, so one that we lose must end soon
_KEEP_ALIVE = 10.0  # s
_FAREWELL = 1.0  # s
_MOST_AT_ONCE = 500  # nodes in a request, where the server states no limit
_POLICIES: dict[str, Any] = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_MODES = {
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_LOGIN_FIX = "check opcua.username and the password, or opcua.user_cert"
_TRUST_FIX = "have the server trust opcua.cert, and check opcua.server_cert and both clocks"
_SECURITY_FIX = "`foulwatch scan` lists the security that it offers; set opcua.cert to match"
# By how a status code's name begins.
_FIXES = {
    "BadUser": _LOGIN_FIX,
    "BadIdentity": _LOGIN_FIX,
    "BadCertificate": _TRUST_FIX,
    "BadSecurityChecks": _TRUST_FIX,
    "BadSecurity": _SECURITY_FIX,
    "BadTooManySessions": "close another client, or raise the server's limit",
}


class ServerError(FoulwatchError):
    """The session could not be opened, or has ended. `fault` is a word of Sample.faults."""

    def __init__(self, message: str, fault: str = "no_link", *, is_login: bool = False) -> None:
        super().__init__(message)
        self.fault, self.is_login = fault, is_login


def numbered(identifier: int) -> ua.NodeId:
    """One of the nodes that the standard defines."""
    return _node(identifier, 0)


def _node(identifier: Any, namespace: Any) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)


class Session:
    def __init__(self, client: Client, server: OpcUaServer) -> None:
        self._client, self._server = client, server
        self._at_once = _MOST_AT_ONCE
        self._namespaces: list[str] = []

    async def learn_server(self) -> None:
        limit = ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        for node in ObjectIds.Server_NamespaceArray, limit:
            (found,) = await self.read([numbered(node)])
            if isinstance(value := value_of(found), list):
                self._namespaces = value
            elif isinstance(value, int) and value > 0:
                self._at_once = min(value, _MOST_AT_ONCE)

    def resolve(self, text: str) -> ua.NodeId | None:
        """None for a namespace that the server lacks. Its numbers may change when it restarts."""
        match = NODE_ID.fullmatch(text)
        assert match
        index = int(match["index"] or 0)
        if uri := match["uri"]:
            if not (known := [own for own in (uri, unquote(uri)) if own in self._namespaces]):
                return None
            index = self._namespaces.index(known[0])
        parse: dict[str, Callable[[str], object]]
        parse = {"i": int, "s": str, "g": uuid.UUID, "b": base64.b64decode}
        return _node(parse[match["kind"]](match["name"]), index)

    def lasting_id(self, node: ua.NodeId) -> str | None:
        """The id by its namespace's URI, which outlasts a new numbering."""
        if not 0 < node.NamespaceIndex < len(self._namespaces):
            return None
        uri = quote(self._namespaces[node.NamespaceIndex], safe=":/#?&=@ ")
        return f"nsu={uri};{node_text(node).partition(';')[2]}"

    async def read(self, nodes: Sequence[ua.NodeId], max_age: float = 0.0) -> list[ua.DataValue]:
        """The server may answer from a cache that is no older than `max_age` seconds."""
        values: list[ua.DataValue] = []
        for first in range(0, len(nodes), self._at_once):
            request: Any = ua.ReadParameters()
            request.MaxAge, request.TimestampsToReturn = 1000 * max_age, ua.TimestampsToReturn.Both
            request.NodesToRead = [
                ua.ReadValueId(node) for node in nodes[first : first + self._at_once]
            ]
            for wanted in request.NodesToRead:
                wanted.AttributeId = AttributeIds.Value
            with _explained(self._server):
                values += await self._client.uaclient.read(request)
        if len(values) != len(nodes):
            raise ServerError("its answer does not fit the request; see the server's log")
        return values

    async def children(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        """Its objects and variables, on this server."""
        with _explained(self._server):
            found = await self._client.get_node(node).get_children_descriptions(
                nodeclassmask=ua.NodeClass.Object | ua.NodeClass.Variable  # type: ignore[arg-type]
            )
        return [child for child in found if not getattr(child.NodeId, "ServerIndex", 0)]


def value_of(found: ua.DataValue) -> object:
    return found.Value.Value if found.Value else None


def node_text(node: ua.NodeId) -> str:
    """As the site file takes it."""
    name = node.Identifier
    if isinstance(name, bytes):
        text = f"b={base64.b64encode(name).decode()}"
    else:
        text = f"{'i' if isinstance(name, int) else 's' if isinstance(name, str) else 'g'}={name}"
    return f"ns={node.NamespaceIndex};{text}" if node.NamespaceIndex else text


@asynccontextmanager
async def connect(server: OpcUaServer) -> AsyncIterator[Session]:
    """Raises ServerError, or InputError for a password or a certificate that does not load."""
    client = make_client(server)
    try:
        with _explained(server, opening=True):
            await client.connect()
        session = Session(client, server)
        await session.learn_server()
        yield session
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(client.disconnect(), _FAREWELL)
        client.disconnect_socket()


async def endpoints(server: OpcUaServer) -> list[ua.EndpointDescription]:
    """What the server offers, which it tells anybody."""
    with _explained(server):
        return await Client(server.url, server.timeout).connect_and_get_server_endpoints()


def make_client(server: OpcUaServer) -> Client:
    """Files are read for each connection, so that they can be renewed."""
    client = Client(server.url, server.timeout, max(_KEEP_ALIVE, server.timeout))
    client.name = client.description = "foulwatch"
    client.application_uri = client.product_uri = "urn:foulwatch"
    client.session_timeout = _SESSION_MS
    if server.username:
        client.set_user(server.username)
        client.set_password(read_password(server, "opcua") or "")
    if server.cert and server.key and server.server_cert:
        ours, key = _pair("cert", server.cert, "key", server.key)
        client.application_uri = _application_uri(ours)
        # The server proves that it holds this certificate's key, so no other can stand in for it.
        theirs = _certificate("server_cert", server.server_cert)
        try:
            policy = _POLICIES[server.policy](theirs, ours, key, _MODES[server.mode])
        except (AttributeError, TypeError):
            raise InputError("opcua.policy needs RSA keys; make the certificates anew") from None
        client.security_policy = policy
        client.uaclient.set_security(policy)
    if server.user_cert and server.user_key:
        pair = _pair("user_cert", server.user_cert, "user_key", server.user_key)
        client.user_certificate, client.user_private_key = pair
    return client


def _load(key: str, path: Path, what: str, *parsers: Callable[[bytes], _T]) -> _T:
    require_readable(f"opcua.{key}", path)
    for parse in parsers:
        with suppress(ValueError, TypeError, OSError, UnsupportedAlgorithm):
            return parse(path.read_bytes())
    raise InputError(f"opcua.{key}: {path} holds no {what}; use PEM or DER")


def _certificate(key: str, path: Path) -> x509.Certificate:
    parsers = x509.load_pem_x509_certificate, x509.load_der_x509_certificate
    return _load(key, path, "certificate", *parsers)


def _pair(cert_key: str, cert: Path, key_key: str, key: Path) -> tuple[x509.Certificate, Any]:
    certificate = _certificate(cert_key, cert)
    private = _load(
        key_key,
        key,
        "key without a passphrase",
        lambda data: serialization.load_pem_private_key(data, None),
        lambda data: serialization.load_der_private_key(data, None),
    )
    if private.public_key() != certificate.public_key():
        raise InputError(f"opcua.{key_key} is not the key of opcua.{cert_key}; give its own")
    return certificate, private


def _application_uri(certificate: x509.Certificate) -> str:
    """A server refuses a client whose name differs from that in its certificate."""
    with suppress(x509.ExtensionNotFound, IndexError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
    raise InputError(
        "opcua.cert names no application; make it with subjectAltName=URI:urn:foulwatch"
    )


@contextmanager
def _explained(server: OpcUaServer, opening: bool = False) -> Iterator[None]:
    # A server that dislikes a certificate often just hangs up, or says nothing.
    secure = opening and server.cert is not None
    fix = _TRUST_FIX if secure else "check that the server runs, and opcua.url"
    try:
        yield
    except UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        fix = next((f for start, f in _FIXES.items() if name.startswith(start)), "see its log")
        is_login = opening and fix == _LOGIN_FIX
        raise ServerError(f"it refuses with {name}; {fix}", "refused", is_login=is_login) from None
    except TimeoutError:
        raise ServerError(f"no answer in {server.timeout:g} s; {fix}", "timeout") from None
    except socket.gaierror:
        raise ServerError("its name is not known; check opcua.url and the DNS") from None
    except OSError as error:
        if error.errno and not isinstance(error, ConnectionResetError):
            cause = os.strerror(error.errno).lower()
            raise ServerError(f"{cause}; check that the server runs, and opcua.url") from None
        raise ServerError(f"it closed the connection; {fix}") from None
    except Exception as error:  # noqa: BLE001 - a reply that cannot be parsed raises anything
        if "No matching endpoints" in str(error):
            raise ServerError(f"it lacks this security; {_SECURITY_FIX}", "refused") from None
        raise ServerError(f"its answer is not valid ({type(error).__name__}); {fix}") from None
