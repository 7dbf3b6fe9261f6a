"""Version 2 envelopes, invitations and the key exchange."""

import re
import secrets
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.joining import Invitation, KeyExchange, Welcome
from underbeat_protocol.messages import Ack, Status
from underbeat_protocol.signing import (
    EncryptionKey,
    Envelope,
    Refusal,
    RefusedError,
    address_of,
    open_downlink,
    open_uplink,
    read_envelope,
    seal,
)

SECRET, ADDRESS = bytes(range(32)), address_of("bed-1")
KEY = EncryptionKey(SECRET)
STATUS, ACK = Status(7, 1, software="in the clear"), Ack(7, 1, 0, 1, settings={"in the clear": 1})
INVITATION = Invitation("bed-1", SECRET, "mqtt://host.example:1883", "sampler:")
INVITATION_V1 = (
    "underbeat://bed-1/lAHEIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGh"
    "scHR4fuG1xdHQ6Ly9ob3N0LmV4YW1wbGU6MTg4M6hzYW1wbGVyOq7uohQ"
)


def refusal_of(payload, key=KEY, opener=open_uplink):
    with pytest.raises(RefusedError) as caught:
        opener(read_envelope(payload), key)
    return caught.value.refusal


def nonce_of(message):
    return read_envelope(seal(message, ADDRESS, KEY)).body[:24]


@pytest.mark.parametrize(
    ("message", "right", "wrong"), [(STATUS, open_uplink, open_downlink), (ACK, open_downlink, open_uplink)]
)
def test_both_directions_are_encrypted_and_cannot_be_swapped_or_downgraded(message, right, wrong):
    payload, plain = seal(message, ADDRESS, KEY), seal(message, ADDRESS, SECRET)
    assert (b"in the clear" in payload, b"in the clear" in plain) == (False, True)
    assert right(read_envelope(payload), KEY) == message
    assert refusal_of(payload, KEY, wrong) is Refusal.FORGED
    assert refusal_of(plain, KEY, right) is Refusal.UNENCRYPTED
    assert refusal_of(payload, SECRET, right) is Refusal.FORGED


@pytest.mark.parametrize("key", [KEY, SECRET], ids=["encrypted", "signed"])
def test_no_change_gets_through(key):
    payload = seal(STATUS, ADDRESS, key)
    for bit in range(8 * len(payload)):
        refusal_of((int.from_bytes(payload) ^ 1 << bit).to_bytes(len(payload)), key)
    refusal_of(bytes([payload[0], 3 - payload[1]]) + payload[2:], key)


@given(st.binary(max_size=60))
def test_a_body_of_any_length_is_only_ever_refused(body):
    with pytest.raises(RefusedError):
        open_uplink(Envelope(2, ADDRESS, body, bytes(16)), KEY)


def test_a_clone_that_sends_the_very_same_message_uses_another_nonce():
    assert len({nonce_of(STATUS) for _ in range(1000)}) == 1000


def test_different_messages_get_different_nonces_even_from_a_stuck_random_generator(monkeypatch):
    monkeypatch.setattr(secrets, "token_bytes", bytes)
    assert len({nonce_of(Status(7, 1, software=str(number))) for number in range(1000)}) == 1000


def test_both_sides_reach_one_key_which_the_secret_alone_does_not_give():
    node, host, eavesdropper = KeyExchange(SECRET), KeyExchange(SECRET), KeyExchange(SECRET)
    welcome = Welcome(node.public_key, host.public_key)
    assert node.lasting_key(welcome) == host.lasting_key(welcome) != eavesdropper.lasting_key(welcome)
    with pytest.raises(RefusedError):
        node.lasting_key(Welcome(node.public_key, bytes(32)))


def test_an_invitation_of_version_1_is_read_also_when_wrapped():
    assert INVITATION.to_text() == INVITATION_V1
    assert Invitation.from_text(f" <{INVITATION_V1[:40]}\r\n  {INVITATION_V1[40:]}>\n") == INVITATION


@given(st.text(max_size=200))
def test_an_invitation_carries_any_link_and_needs_no_quotes_in_a_shell(link):
    invitation = Invitation("a", SECRET, link)
    assert Invitation.from_text(text := invitation.to_text()) == invitation
    assert shlex.quote(text) == text


def test_a_cut_or_mistyped_invitation_is_refused_without_being_repeated():
    cut = [INVITATION_V1[:length] for length in range(len(INVITATION_V1))]
    for text in [*cut, INVITATION_V1.replace("bed-1", "bed-2"), INVITATION_V1[:-9] + "é", "underbeat://\udcff/AAAA"]:
        with pytest.raises(UnderbeatError, match="invitation") as caught:
            Invitation.from_text(text)
        assert not re.search(r"\w{16}", str(caught.value))
