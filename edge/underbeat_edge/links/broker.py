"""A broker's address: `mqtt://[USER[:PASSWORD]@]HOST[:PORT]`, or `mqtts://` for TLS."""

import base64
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote, urlsplit

from underbeat_edge.sources.url import Url
from underbeat_protocol.errors import UnderbeatError

_PEM_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----([A-Za-z0-9+/=\s]+)-----END")
_MAX_CA_BYTES = 5000  # so that a link which holds them stays within the length of an address


@dataclass(frozen=True, slots=True)
class Broker:
    """Where a broker is, and how to log in."""

    host: str
    port: int = 1883
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: str | None = None
    ca_file: str | None = None  # None trusts the system's authorities
    ca_data: str | None = field(default=None, repr=False)  # in place of that file: DER, in URL-safe base64
    certificate_file: str | None = None
    key_file: str | None = None
    shared: bool | None = None  # whether a host shares its subscription; None leaves it to the host

    @classmethod
    def from_url(cls, url: Url) -> Self:
        """Check an address, without touching the files that it names."""
        tls = url.scheme == "mqtts"
        url.allow("password_file", "shared", *(("ca", "ca_data", "cert", "key") if tls else ()))
        usage = UnderbeatError(
            f"a broker's address is {url.scheme}://[USER[:PASSWORD]@]HOST[:PORT], "
            "with any / ? # or @ in the password percent-encoded"
        )
        try:
            parts = urlsplit(url.target)
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise usage from None  # the cause may quote the password
        if not host or port == 0 or parts.path.strip("/") or parts.query or parts.fragment:
            raise usage
        if "key" in url.options and "cert" not in url.options:
            raise UnderbeatError("mqtts: the option key needs cert beside it")
        if "password_file" in url.options and not parts.username:
            raise UnderbeatError(f"{url.scheme}: password_file needs a user, as in {url.scheme}://USER@HOST")
        return cls(
            host,
            port or (8883 if tls else 1883),
            tls,
            unquote(parts.username) if parts.username else None,
            unquote(parts.password) if parts.password else None,
            url.text("password_file", None),
            url.text("ca", None),
            url.text("ca_data", None),
            url.text("cert", None),
            url.text("key", None),
            url.flag("shared", False) if "shared" in url.options else None,
        )

    @property
    def public_url(self) -> str:
        """The address without credentials or files."""
        scheme, host = "mqtts" if self.tls else "mqtt", f"[{self.host}]" if ":" in self.host else self.host
        return f"{scheme}://{host}:{self.port}"

    @property
    def url(self) -> str:
        """The address with its login and authority, but without the files, which only this machine has."""
        login = ":".join(quote(part, safe="") for part in (self.user, self.password) if part is not None)
        address = self.public_url.replace("//", f"//{login}@") if login else self.public_url
        return f"{address}?ca_data={self.ca_data}" if self.ca_data else address

    def read_ca_data(self) -> str | None:
        """The authority as `ca_data`; None for the system's authorities, or for a bundle too large for a link."""
        if self.ca_file is None:
            return self.ca_data
        pem = Path(self.ca_file).read_text(encoding="ascii", errors="replace")
        der = b"".join(base64.b64decode(text) for text in _PEM_CERTIFICATE.findall(pem))
        return base64.urlsafe_b64encode(der).decode().rstrip("=") if 0 < len(der) <= _MAX_CA_BYTES else None

    def read_password(self) -> str | None:
        """From the address, or the first line of its file."""
        if self.password_file is None:
            return self.password
        with Path(self.password_file).open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(4096).rstrip("\r\n")
