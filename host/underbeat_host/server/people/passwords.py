"""Which passwords are allowed, and their slow hashes."""

import unicodedata

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from underbeat_protocol.errors import UnderbeatError

MIN_PASSWORD_LENGTH, MAX_PASSWORD_LENGTH = 12, 1024
_HASHER = PasswordHasher()  # Argon2id with the library's defaults, which follow RFC 9106


def hash_password(password: str) -> str:
    """A salted hash of a new password."""
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise UnderbeatError(f"a password must have {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters")
    if not password.isprintable():
        raise UnderbeatError("a password must be one line of printable characters, without tabs")
    return _HASHER.hash(_encoded(password))


def matches_hash(password: str, password_hash: str) -> bool:
    """This is slow on purpose."""
    try:
        return _HASHER.verify(password_hash, _encoded(password))
    except (VerificationError, InvalidHashError):
        return False


def _encoded(password: str) -> bytes:
    # Keyboards differ in whether "ö" is one code point or two.
    return unicodedata.normalize("NFC", password).encode(errors="replace")
