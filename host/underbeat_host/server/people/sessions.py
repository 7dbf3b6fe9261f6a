"""Browsers that are signed in. Only a token's hash is stored, so a copy of the database signs nobody in."""

import hashlib
import hmac
import secrets
from dataclasses import dataclass

from sqlalchemy import Connection, delete, insert, select, update

from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.schema import sessions

MAX_IDLE_MS = 12 * 3_600_000
MAX_AGE_MS = 30 * 86_400_000  # a screen on a wall is never idle
_NOTE_USE_EVERY_MS = 300_000


@dataclass(frozen=True, slots=True)
class Session:
    """A session that has not run out."""

    token: str
    user_name: str
    password_tag: bytes
    used_ms: int

    def began_with(self, secret: str) -> bool:
        """Whether this is still the password, or password hash, with which the user signed in."""
        return hmac.compare_digest(self.password_tag, _tag(self.token, secret))

    @property
    def needs_renewal(self) -> bool:
        """Its use is written down only now and then, so that reading a page seldom writes."""
        return now_ms() - self.used_ms > _NOTE_USE_EVERY_MS


def start_session(connection: Connection, user_name: str, secret: str) -> str:
    """Give the token of a new session, and delete the sessions that have run out."""
    token, time_ms = secrets.token_urlsafe(32), now_ms()
    connection.execute(delete(sessions).where(sessions.c.used_ms < time_ms - MAX_IDLE_MS))
    row = insert(sessions).values(token_hash=_hash(token), user_name=user_name, password_tag=_tag(token, secret))
    connection.execute(row.values(started_ms=time_ms, used_ms=time_ms))
    return token


def find_session(connection: Connection, token: str) -> Session | None:
    """None if the token is unknown or has run out."""
    row = connection.execute(select(sessions).where(sessions.c.token_hash == _hash(token))).first()
    # A time far ahead was written by a wrong clock, and must not keep a session alive until it comes.
    if row is None or abs(now_ms() - row.used_ms) > MAX_IDLE_MS or abs(now_ms() - row.started_ms) > MAX_AGE_MS:
        return None
    return Session(token, row.user_name, row.password_tag, row.used_ms)


def renew_session(connection: Connection, token: str) -> None:
    """Note that it is in use."""
    connection.execute(update(sessions).where(sessions.c.token_hash == _hash(token)).values(used_ms=now_ms()))


def end_session(connection: Connection, token: str) -> None:
    """Make a token worthless."""
    connection.execute(delete(sessions).where(sessions.c.token_hash == _hash(token)))


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _tag(token: str, secret: str) -> bytes:
    # Keyed with the token, which the database lacks, so that the tag is no help in guessing the password.
    return hmac.digest(token.encode(), secret.encode(), "sha256")
