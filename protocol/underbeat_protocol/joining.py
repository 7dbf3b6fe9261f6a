"""Invitations, and the key exchange by which an invited node gets its lasting key.

The invitation's secret protects one X25519 exchange. The lasting key is never sent, and cannot be worked out from a
recording of the exchange, even by someone who finds the invitation later.
"""

import base64
import hashlib
import hmac
import secrets
import zlib
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Self

import msgspec
from msgspec import Meta
from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.messages import Word
from underbeat_protocol.signing import (
    DOWN,
    KEY_BYTES,
    UP,
    EncryptionKey,
    Envelope,
    Refusal,
    RefusedError,
    open_as,
    seal_as,
)
from underbeat_protocol.topics import check_name

INVITATION_VERSION = 1
_SCHEME = "underbeat://"
MAX_INVITATION_LENGTH = 32768
_CRC_BYTES = 4

_KeyBytes = Annotated[bytes, Meta(min_length=KEY_BYTES, max_length=KEY_BYTES)]


class DeclineReason(StrEnum):
    """Why a host does not accept an invitation."""

    USED = "used"
    EXPIRED = "expired"


class Join(msgspec.Struct, array_like=True, frozen=True, tag=32):
    """An invited node asks for its key."""

    node_public_key: _KeyBytes


class Welcome(msgspec.Struct, array_like=True, frozen=True, tag=33):
    """The host has stored the key that follows from these two public keys."""

    node_public_key: _KeyBytes
    host_public_key: _KeyBytes


class Decline(msgspec.Struct, array_like=True, frozen=True, tag=34):
    """The host has changed nothing."""

    node_public_key: _KeyBytes
    reason: Word


class _Contents(msgspec.Struct, array_like=True):
    version: int
    secret: _KeyBytes
    link: str
    source: str | None = None


_JOINS = msgspec.msgpack.Decoder(Join)
_ANSWERS: msgspec.msgpack.Decoder[Welcome | Decline] = msgspec.msgpack.Decoder(Welcome | Decline)


@dataclass(frozen=True, slots=True)
class Invitation:
    """All that a new node needs to find its host. As text, it has no character that a shell would change."""

    name: str
    secret: bytes = field(repr=False)
    link: str = field(repr=False)  # may hold a password
    source: str | None = None

    def to_text(self) -> str:
        """`underbeat://NAME/CODE`."""
        contents = msgspec.msgpack.encode(_Contents(INVITATION_VERSION, self.secret, self.link, self.source))
        code = base64.urlsafe_b64encode(contents + _checksum(self.name, contents))
        return f"{_SCHEME}{self.name}/{code.decode().rstrip('=')}"

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read an invitation, also one that a mail program has wrapped or quoted. No error repeats it."""
        joined = "".join(text[:MAX_INVITATION_LENGTH].split()).strip("'\"<>")
        if not joined.lower().startswith(_SCHEME):
            raise UnderbeatError(f"an invitation starts with {_SCHEME}; `underbeat fleet invite NAME` prints one")
        name, _, code = joined[len(_SCHEME) :].partition("/")
        try:
            data = base64.urlsafe_b64decode(code + "==")
            contents = data[:-_CRC_BYTES]
            if data[-_CRC_BYTES:] != _checksum(name, contents):
                raise ValueError("wrong checksum")
            if len(contents) > 1 and contents[1] > INVITATION_VERSION:  # the first element of the array
                raise UnderbeatError("the invitation comes from a later release; upgrade Underbeat on this node")
            decoded = msgspec.msgpack.decode(contents, type=_Contents)
        except (ValueError, msgspec.DecodeError, RecursionError):
            raise UnderbeatError("the invitation is cut short or changed; copy the whole of it again") from None
        return cls(check_name(name), decoded.secret, decoded.link, decoded.source)


class KeyExchange:
    """One side of one exchange. Its private key lives only in memory."""

    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self._private_key = secrets.token_bytes(KEY_BYTES)
        self.public_key = sodium.crypto_scalarmult_base(self._private_key)

    def lasting_key(self, welcome: Welcome) -> EncryptionKey:
        """The node's key, which is the same on both sides."""
        is_node = welcome.node_public_key == self.public_key
        peer_public_key = welcome.host_public_key if is_node else welcome.node_public_key
        try:
            shared = sodium.crypto_scalarmult(self._private_key, peer_public_key)
        except CryptoError as error:  # a public key that would give a known result
            raise RefusedError(Refusal.MALFORMED) from error
        transcript = b"underbeat node key" + shared + welcome.node_public_key + welcome.host_public_key
        return EncryptionKey(hmac.digest(self._secret, transcript, "sha256"))


def invitation_address(secret: bytes) -> bytes:
    """The address in the envelopes of an exchange. A host finds the invitation by it."""
    return hashlib.sha256(b"underbeat invitation" + secret).digest()[:8]


def seal_exchange(message: Join | Welcome | Decline, secret: bytes) -> bytes:
    """Encrypt a message with an invitation's secret."""
    return seal_as(
        UP if isinstance(message, Join) else DOWN, message, invitation_address(secret), EncryptionKey(secret)
    )


def open_join(envelope: Envelope, secret: bytes) -> Join:
    """Check and decode what an invited node sent."""
    return open_as(UP, _JOINS, envelope, EncryptionKey(secret))


def open_join_answer(envelope: Envelope, secret: bytes) -> Welcome | Decline:
    """Check and decode what a host answered."""
    return open_as(DOWN, _ANSWERS, envelope, EncryptionKey(secret))


def _checksum(name: str, contents: bytes) -> bytes:
    return zlib.crc32(name.encode() + contents).to_bytes(_CRC_BYTES, "little")
