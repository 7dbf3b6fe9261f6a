"""What every request must pass: the Host check, the login, and for changes the checks against other sites' pages."""

import base64
import hashlib
import hmac
import ipaddress
import re
import socket
import time
from collections import OrderedDict

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from underbeat_host.server.web.options import WebOptions, is_loopback

MAX_BODY_BYTES = 262_144  # the names of some thousands of beds
_MOST_GUESSES, _GUESS_MEMORY_S, _MOST_GUESSERS = 10, 60, 10_000
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d{1,5})?")
_SAFE_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


def refusal(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    """An error, in the one shape that the API gives them."""
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)


class Guard:
    """ASGI middleware. It leaves the user's name in `request.state.user`."""

    def __init__(self, app: ASGIApp, options: WebOptions) -> None:
        self._app = app
        self._users = {_digest(f"{user}:{password}".encode()): user for user, password in options.logins.items()}
        self._is_local = is_loopback(options.host)
        self._names = {options.host, *options.names}
        if not self._is_local:
            machine = socket.gethostname().lower()
            self._names |= {machine, machine.partition(".")[0] + ".local"}
        self._guesses: OrderedDict[str, dict[bytes, float]] = OrderedDict()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                sent = MutableHeaders(scope=message)
                for name, value in _SAFE_HEADERS.items():
                    sent.setdefault(name, value)
            await send(message)

        headers = Headers(scope=scope)
        refused = self._check_host(headers) or self._check_login(scope, headers) or _check_change(scope, headers)
        await (refused or self._app)(scope, receive, send_safely)

    def _check_host(self, headers: Headers) -> Response | None:
        """Another site can point a name of its own at this address, but cannot make a browser send ours."""
        if match := _HOST.fullmatch(headers.get("host", "").lower()):
            host = match[1] or match[2]
            if host in self._names or is_loopback(host) or (not self._is_local and _is_address(host)):
                return None
        return refusal(400, "the dashboard is not served under this host name; --http-name NAME allows one")

    def _check_login(self, scope: Scope, headers: Headers) -> Response | None:
        state = scope.setdefault("state", {})
        if not self._users:
            state["user"] = "dashboard"
            return None
        client, now_s = (scope.get("client") or ("",))[0], time.monotonic()
        guesses = {
            guess: at_s for guess, at_s in self._guesses.get(client, {}).items() if at_s > now_s - _GUESS_MEMORY_S
        }
        if len(guesses) >= _MOST_GUESSES:
            return refusal(429, "too many wrong passwords; wait a minute", {"retry-after": str(_GUESS_MEMORY_S)})
        if (offered := _credentials(headers)) is not None:
            for digest, user in self._users.items():
                if hmac.compare_digest(digest, offered):
                    state["user"] = user
                    return None
            # Counted once each, so that a scraper with an old password locks nobody out.
            self._guesses[client] = guesses | {offered: now_s}
            self._guesses.move_to_end(client)
            if len(self._guesses) > _MOST_GUESSERS:
                self._guesses.popitem(last=False)
        return refusal(401, "log in", {"www-authenticate": 'Basic realm="Underbeat", charset="UTF-8"'})


def _check_change(scope: Scope, headers: Headers) -> Response | None:
    if scope["method"] in ("GET", "HEAD"):
        return None
    origin = headers.get("origin")
    is_own = origin is None or origin.lower().partition("://")[2] == headers["host"].lower()
    if not is_own or headers.get("sec-fetch-site", "same-origin") != "same-origin":
        return refusal(403, "a page of another site may change nothing")
    # No form can send this type, and a script of another site may not without a permission that is never given.
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        return refusal(415, "send changes with Content-Type: application/json")
    if "transfer-encoding" in headers:
        return refusal(411, "send changes with a Content-Length")
    length = headers.get("content-length", "0")
    if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_BODY_BYTES):
        return refusal(413, f"a request may hold at most {MAX_BODY_BYTES} bytes")
    return None


def _credentials(headers: Headers) -> bytes | None:
    scheme, _, encoded = headers.get("authorization", "").partition(" ")
    try:
        return _digest(base64.b64decode(encoded.strip(), validate=True)) if scheme.lower() == "basic" else None
    except ValueError:
        return None


def _digest(credentials: bytes) -> bytes:
    return hashlib.sha256(credentials).digest()


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
