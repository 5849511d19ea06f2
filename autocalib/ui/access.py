"""Who may use the page. It moves a robot, so no other web site may reach it through a user's browser."""

from __future__ import annotations

import hmac
import ipaddress
import re
import secrets
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from autocalib.errors import InputError
from autocalib.files.text import read_text

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?", re.IGNORECASE | re.ASCII)
_TOKEN = re.compile(r"[A-Za-z0-9_-]{16,200}")


@dataclass(frozen=True)
class Access:
    """The `address` to listen on, the `names` under which it may be asked for, and the `token`, if any."""

    address: Address
    names: tuple[str, ...]
    token: str = field(default="", repr=False)

    def knows_host(self, header: str, local_address: str) -> bool:
        """Whether a Host header names this server; `local_address` is where the request came in.

        Any port will do, since a tunnel changes it.
        """
        name = _host_name(header)
        address = _as_address(name)
        if address is None:
            return name in self.names
        return address.is_loopback or address == _as_address(local_address) or str(address) in self.names

    def accepts(self, token: str) -> bool:
        """Whether a client that shows this token is let in."""
        return not self.token or hmac.compare_digest(token.encode(errors="replace"), self.token.encode())

    def url(self, port: int) -> str:
        """Return the address to open, with the token."""
        host = f"[{self.address}]" if self.address.version == 6 else str(self.address)
        if self.address.is_unspecified:
            host = self.names[0]
        return f"http://{host}:{port}/" + (f"?token={self.token}" if self.token else "")


def access_for(address: str, hosts: Iterable[str] = (), token_file: Path | None = None) -> Access:
    """Return the rules for an address. Whatever can be reached from another machine gets a token."""
    own = _as_address("127.0.0.1" if address == "localhost" else address)
    if own is None:
        cure = "Give one of this machine's IP addresses, or 0.0.0.0 for all of them."
        raise InputError("address", f"'{address}' is not an IP address", cure)
    names = []
    for host in filter(None, map(str.strip, hosts)):
        name = str(_as_address(host) or _host_name(host))
        if not name:
            raise InputError("hosts", f"'{host}' is not a host name", "Give names such as robot.example.org.")
        names.append(name)
    if not own.is_loopback:
        machine = socket.gethostname().lower()
        names += [machine, f"{machine.partition('.')[0]}.local"]
    # A further name on loopback means that a proxy passes requests on.
    token = _read_token(token_file) if token_file else secrets.token_urlsafe(16) if names else ""
    return Access(own, (*names, "localhost"), token)


def is_same_origin(origin: str, host: str) -> bool:
    """Whether an Origin header is that of the page itself, as served directly or through a TLS proxy."""
    return origin.lower() in (f"http://{host.lower()}", f"https://{host.lower()}")


def _host_name(text: str) -> str:
    found = _HOST.fullmatch(text)
    return (found[1] or found[2]).lower().rstrip(".") if found else ""


def _as_address(text: str) -> Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _read_token(path: Path) -> str:
    token = read_text(path).strip()
    if not _TOKEN.fullmatch(token):
        cure = "Write 16 to 200 letters, digits, '-' or '_' into it, as 'openssl rand -hex 16' does."
        raise InputError(path, "holds no usable token", cure)
    return token
