"""The envelope around every message: `[version, address, body, tag]`. No body is parsed before its tag is checked.

Version 1 signs the body, and version 2 also encrypts it. The type of the key decides which one is sent and accepted,
so nothing that arrives on a link can switch encryption off.
"""

import hashlib
import hmac
import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta
from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from underbeat_protocol.messages import Downlink, Uplink

SIGNED_VERSION = 1
ENCRYPTED_VERSION = 2
KEY_BYTES = 32
MAX_MESSAGE_BYTES = 65536
_ADDRESS_BYTES = 8
_TAG_BYTES = 16
_NONCE_BYTES = 24
_ARRAY_OF_FOUR = 0x94  # in msgpack
UP, DOWN = b"U", b"D"  # the tag covers the direction, so that no message can be sent back to its author

_T = TypeVar("_T")


class Refusal(StrEnum):
    """Why a message was not taken."""

    OVERSIZED = "oversized"
    MALFORMED = "malformed"
    NEWER_PROTOCOL = "newer_protocol"
    UNKNOWN_NODE = "unknown_node"
    MISADDRESSED = "misaddressed"
    FORGED = "forged"
    UNENCRYPTED = "unencrypted"
    REVOKED = "revoked"
    REPLAYED = "replayed"


class RefusedError(Exception):
    """A message that is to be counted and forgotten."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__(refusal)
        self.refusal = refusal


@dataclass(frozen=True, slots=True)
class EncryptionKey:
    """The key of a node whose messages are encrypted in both directions."""

    secret: bytes = field(repr=False)


Key = bytes | EncryptionKey  # plain bytes only sign


class Envelope(msgspec.Struct, array_like=True, frozen=True):
    """A message whose author is not yet proven."""

    version: int
    address: Annotated[bytes, Meta(min_length=_ADDRESS_BYTES, max_length=_ADDRESS_BYTES)]
    body: bytes
    tag: Annotated[bytes, Meta(min_length=_TAG_BYTES, max_length=_TAG_BYTES)]


_ENVELOPES = msgspec.msgpack.Decoder(Envelope)
_UPLINKS: msgspec.msgpack.Decoder[Uplink] = msgspec.msgpack.Decoder(Uplink)
_DOWNLINKS: msgspec.msgpack.Decoder[Downlink] = msgspec.msgpack.Decoder(Downlink)


def address_of(name: str) -> bytes:
    """What stands for a node's name on the wire, so that a long name costs nothing."""
    return hashlib.sha256(name.encode()).digest()[:_ADDRESS_BYTES]


def node_key(secret: bytes, encrypted: bool) -> Key:
    """The key for a node's stored secret."""
    return EncryptionKey(secret) if encrypted else secret


def seal(message: Uplink | Downlink, address: bytes, key: Key) -> bytes:
    """Encode and protect a message from or to the node at `address`."""
    return seal_as(DOWN if isinstance(message, Downlink) else UP, message, address, key)


def seal_as(direction: bytes, message: msgspec.Struct, address: bytes, key: Key) -> bytes:
    """Like `seal`, for a message of any type."""
    body = msgspec.msgpack.encode(message)
    if isinstance(key, EncryptionKey):
        return msgspec.msgpack.encode(_encrypt(key, direction, address, body))
    return msgspec.msgpack.encode(Envelope(SIGNED_VERSION, address, body, _sign(key, direction, address, body)))


def read_envelope(payload: bytes) -> Envelope:
    """Take a payload apart, far enough to find its key."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RefusedError(Refusal.OVERSIZED)
    if len(payload) < 2 or payload[0] != _ARRAY_OF_FOUR or payload[1] not in (SIGNED_VERSION, ENCRYPTED_VERSION):
        newer = len(payload) > 1 and payload[0] >> 4 == 9 and ENCRYPTED_VERSION <= payload[1] < 128
        raise RefusedError(Refusal.NEWER_PROTOCOL if newer else Refusal.MALFORMED)
    return _decode(_ENVELOPES, payload)


def open_uplink(envelope: Envelope, key: Key) -> Uplink:
    """Check and decode what a node sent."""
    return open_as(UP, _UPLINKS, envelope, key)


def open_downlink(envelope: Envelope, key: Key) -> Downlink:
    """Check and decode what a host sent."""
    return open_as(DOWN, _DOWNLINKS, envelope, key)


def open_as(direction: bytes, decoder: msgspec.msgpack.Decoder[_T], envelope: Envelope, key: Key) -> _T:
    """Check an envelope, and decode its body with `decoder`."""
    if isinstance(key, EncryptionKey):
        return _decode(decoder, _decrypt(key, direction, envelope))
    expected = _sign(key, direction, envelope.address, envelope.body)
    if envelope.version != SIGNED_VERSION or not hmac.compare_digest(envelope.tag, expected):
        raise RefusedError(Refusal.FORGED)
    return _decode(decoder, envelope.body)


def _header(version: int, direction: bytes, address: bytes) -> bytes:
    return bytes([version]) + direction + address


def _sign(key: bytes, direction: bytes, address: bytes, body: bytes) -> bytes:
    return hmac.digest(key, _header(SIGNED_VERSION, direction, address) + body, "sha256")[:_TAG_BYTES]


def _encrypt(key: EncryptionKey, direction: bytes, address: bytes, body: bytes) -> Envelope:
    header = _header(ENCRYPTED_VERSION, direction, address)
    # The nonce depends on no stored counter, which a cloned or restored card would repeat. The message is hashed in,
    # so two machines that even shared the state of their random generator would not give two messages one nonce.
    seed = secrets.token_bytes(_NONCE_BYTES) + header + body
    nonce = hashlib.blake2b(seed, digest_size=_NONCE_BYTES, key=key.secret, person=b"underbeat nonce").digest()
    sealed = sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(body, header, nonce, key.secret)
    return Envelope(ENCRYPTED_VERSION, address, nonce + sealed[:-_TAG_BYTES], sealed[-_TAG_BYTES:])


def _decrypt(key: EncryptionKey, direction: bytes, envelope: Envelope) -> bytes:
    if envelope.version != ENCRYPTED_VERSION:
        raise RefusedError(Refusal.UNENCRYPTED)
    nonce, sealed = envelope.body[:_NONCE_BYTES], envelope.body[_NONCE_BYTES:] + envelope.tag
    header = _header(ENCRYPTED_VERSION, direction, envelope.address)
    try:
        return sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(sealed, header, nonce, key.secret)
    except CryptoError as error:  # PyNaCl also raises this for a nonce that is too short
        raise RefusedError(Refusal.FORGED) from error


def _decode(decoder: msgspec.msgpack.Decoder[_T], data: bytes) -> _T:
    try:
        return decoder.decode(data)
    except (ValueError, TypeError, OverflowError, msgspec.DecodeError, RecursionError, MemoryError) as error:
        raise RefusedError(Refusal.MALFORMED) from error
