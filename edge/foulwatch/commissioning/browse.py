"""What an OPC UA server offers: its kinds of security, and its variables with their values."""

import asyncio
import hashlib
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import foulwatch.sources.opcua  # noqa: F401 - first, as it names the extra if that is missing

# isort: split
from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from pydantic import ValidationError

from foulwatch.errors import InputError
from foulwatch.site import load_site
from foulwatch.site.tags import OpcUaServer, node_id
from foulwatch.sources.opcua import session as opcua
from foulwatch.sources.opcua.values import status_name

MOST_NODES = 1000  # each is a request, and a control system may have a million
_OBJECTS = "i=85"
_LONGEST_VALUE = 40  # characters
_MODES = {1: "none", 2: "sign", 3: "sign_and_encrypt"}
_LOGINS = {0: "anonymous", 1: "username", 2: "user_cert"}


@dataclass(frozen=True)
class Node:
    node: str
    lasting_node: str | None  # by its namespace's URI
    path: list[str]
    value: float | str | None = None
    status: str | None = None  # None for a folder that was not opened
    source_time: str | None = None


@dataclass
class Listing:
    endpoint: str
    security: list[str] = field(default_factory=list)
    logins: list[str] = field(default_factory=list)
    certificate_sha1: str | None = None  # the thumbprint, as servers show it
    nodes: list[Node] = field(default_factory=list)
    is_whole: bool = True
    error: str | None = None


def server_named(endpoint: str, site_file: Path | None, timeout: str | None) -> OpcUaServer:
    """A URL, or with a site file the name of a device there, with its login."""
    if site_file:
        devices = load_site(site_file).devices
        servers = {name: device.opcua for name, device in devices.items() if device.opcua}
        if endpoint not in servers:
            known = ", ".join(servers) or "none yet"
            raise InputError(f"ENDPOINT: name one of {site_file}'s OPC UA devices ({known})")
        return servers[endpoint]
    try:
        return OpcUaServer.model_validate({"url": endpoint, "timeout": timeout or "5 s"})
    except ValidationError as error:
        first = error.errors()[0]
        name = "ENDPOINT" if first["loc"] == ("url",) else "--timeout"
        raise InputError(f"{name}: {first.get('ctx', {}).get('error')}") from None


def browse(server: OpcUaServer, start: str | None, save_cert: Path | None) -> Listing:
    """The variables under `start`. The server's certificate goes to `save_cert`, a new file."""
    try:
        start = node_id(start or _OBJECTS)
    except ValueError as error:
        raise InputError(f"--node: {error}") from None
    if save_cert and save_cert.exists():
        raise InputError(f"--save-cert: {save_cert} exists already; name another file")
    return asyncio.run(_browse(server, start, save_cert))


async def _browse(server: OpcUaServer, start: str, save_cert: Path | None) -> Listing:
    listing = Listing(server.url)
    try:
        certificate = _note_offers(listing, await opcua.endpoints(server))
        if save_cert and not certificate:
            raise InputError("--save-cert: this server has no certificate; leave the flag out")
        if save_cert:
            save_cert.write_bytes(certificate)
        async with opcua.connect(server) as session:
            await _walk(listing, session, start)
    except opcua.ServerError as error:
        listing.error = str(error)
    return listing


def _note_offers(listing: Listing, offers: list[ua.EndpointDescription]) -> bytes:
    """Returns the server's own certificate, in DER; empty if it has none."""
    security, logins, certificate = [], [], b""
    for offer in offers:
        policy, mode = str(offer.SecurityPolicyUri).rpartition("#")[2], offer.SecurityMode
        security.append("none" if policy == "None" else f"{policy} {_MODES.get(mode)}")
        logins += [_LOGINS.get(token.TokenType, "") for token in offer.UserIdentityTokens or ()]
        certificate = certificate or offer.ServerCertificate or b""
    listing.security = list(dict.fromkeys(security))
    listing.logins = list(dict.fromkeys(filter(None, logins)))
    # Its issuers may follow it. DER gives its length in the third and fourth bytes.
    certificate = certificate[: 4 + int.from_bytes(certificate[2:4])]
    if certificate:
        listing.certificate_sha1 = hashlib.sha1(certificate, usedforsecurity=False).hexdigest()
    return certificate


async def _walk(listing: Listing, session: opcua.Session, start: str) -> None:
    """Breadth first, so that a listing that is cut short still shows every branch."""
    root = session.resolve(start)
    (itself,) = await session.read([root]) if root is not None else (None,)
    if root is None or itself is None or status_name(itself).startswith("BadNodeId"):
        raise InputError(f"--node: the server has no {start}; leave the flag out to list its nodes")
    waiting: deque[tuple[ua.NodeId, list[str]]] = deque([(root, [])])
    variables = {} if status_name(itself).startswith("BadAttribute") else {start: (root, [start])}
    seen, folders = {start}, []
    while waiting and len(seen) <= MOST_NODES:
        parent, path = waiting.popleft()
        for child in await session.children(parent):
            text, name = opcua.node_text(child.NodeId), str(child.BrowseName.Name)
            # The standard's own nodes describe the server, and its properties a variable.
            is_property = child.ReferenceTypeId == opcua.numbered(ObjectIds.HasProperty)
            is_detail = is_property and not child.BrowseName.NamespaceIndex
            if text in seen or is_detail or not child.NodeId.NamespaceIndex:
                continue
            seen.add(text)
            waiting.append((child.NodeId, [*path, name]))
            if child.NodeClass == ua.NodeClass.Variable:
                variables[text] = waiting[-1]
    for node, path in waiting:
        if (text := opcua.node_text(node)) not in variables:
            folders.append(Node(text, session.lasting_id(node), path))
    values = await session.read([node for node, _ in variables.values()])
    for (text, (node, path)), found in zip(variables.items(), values, strict=True):
        value = _plain(opcua.value_of(found))
        stamp = found.SourceTimestamp.isoformat() if found.SourceTimestamp else None
        folders.append(Node(text, session.lasting_id(node), path, value, status_name(found), stamp))
    listing.nodes, listing.is_whole = sorted(folders, key=lambda node: node.path), not waiting


def _plain(value: object) -> float | str | None:
    if value is None or (isinstance(value, int | float) and math.isfinite(value)):
        return value
    text = str(value)
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "…"


def lines(listing: Listing) -> Iterator[str]:
    """For a terminal. The server's text cannot move the cursor."""
    for line in _lines(listing):
        yield "".join(character if character.isprintable() else " " for character in line)


def _lines(listing: Listing) -> Iterator[str]:
    if listing.security:
        yield f"Security at {listing.endpoint}: {', '.join(listing.security)}"
        yield f"Logins: {', '.join(listing.logins) or 'none that foulwatch has'}"
    if listing.certificate_sha1:
        yield f"Its certificate's SHA-1 thumbprint: {listing.certificate_sha1}"
    if listing.error:
        return
    rows = [("name", "node", "value", "status")]
    for node in listing.nodes:
        value = f"{node.value:.6g}" if isinstance(node.value, float) else str(node.value)
        status = node.status or "a folder"
        rows.append(("/".join(node.path), node.node, "-" if node.value is None else value, status))
    widths = [min(max(map(len, column)), 50) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows if listing.nodes else [("It shows no variables here to this user.",)]:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
    if not listing.is_whole:
        yield ""
        yield f"It has over {MOST_NODES} nodes, and not all are listed; --node opens one folder."
