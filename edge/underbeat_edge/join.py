"""`underbeat-node join`: use an invitation to agree on a key with the host, and write the node's config."""

import contextlib
import os
import queue
import time
from pathlib import Path

from underbeat_edge.files import replace_file
from underbeat_edge.links.base import Link, parse_link
from underbeat_edge.links.opening import open_node_link
from underbeat_edge.node_config import node_toml, read_local_choices
from underbeat_edge.sources.opening import check_source
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.joining import (
    Decline,
    DeclineReason,
    Invitation,
    Join,
    KeyExchange,
    Welcome,
    open_join_answer,
    seal_exchange,
)
from underbeat_protocol.signing import EncryptionKey, RefusedError, read_envelope

_REPEAT_S = 1.0


def join(invitation: Invitation, config: Path, timeout_s: float, *, replace: bool = False) -> str | None:
    """Write `config`, and give the source that it names. `replace` allows an earlier config of the same node."""
    choices = {}
    if os.path.lexists(config):
        if not replace:
            raise UnderbeatError(f"{config} exists, and may hold a node's only key; choose another, or add --replace")
        choices = read_local_choices(config, invitation.name)
    earlier_source: str | None = choices.pop("source", None)
    source = invitation.source or earlier_source
    if invitation.source is not None:
        check_source(invitation.source)
    # The invitation works only once, so find out first whether the config can be written.
    trial = config.with_name(f".{config.name}.trial")
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        replace_file(trial, node_toml(invitation.name, bytes(32), invitation.link, source, **choices))
        trial.unlink()
    except OSError as error:
        raise UnderbeatError(f"cannot write {config}: {error.strerror}; the invitation is still unused") from error
    key = _agree_on_key(invitation, timeout_s)
    before = config.stat() if config.exists() else None
    replace_file(config, node_toml(invitation.name, key, invitation.link, source, **choices))
    if before is not None and os.geteuid() == 0:  # the service's own user must still be able to read it
        os.chown(config, before.st_uid, before.st_gid)
    return source


class _Inbox:
    """Keeps the host's answers to one exchange. The link may also carry messages for others."""

    def __init__(self, secret: bytes, public_key: bytes) -> None:
        self.answers: queue.SimpleQueue[Welcome | Decline | None] = queue.SimpleQueue()
        self.was_connected = False
        self._secret, self._public_key = secret, public_key

    def connected(self, link: Link) -> None:
        self.was_connected = True
        self.answers.put(None)  # wakes the sender

    def received(self, link: Link, payload: bytes, node_name: str | None) -> None:
        with contextlib.suppress(RefusedError):
            answer = open_join_answer(read_envelope(payload), self._secret)
            if answer.node_public_key == self._public_key:
                self.answers.put(answer)


def _agree_on_key(invitation: Invitation, timeout_s: float) -> EncryptionKey:
    exchange, name = KeyExchange(invitation.secret), invitation.name
    inbox, deadline_s = _Inbox(invitation.secret, exchange.public_key), time.monotonic() + timeout_s
    with contextlib.closing(open_node_link(parse_link(invitation.link), name, inbox)) as link:
        while time.monotonic() < deadline_s:
            if inbox.was_connected:
                link.send(seal_exchange(Join(exchange.public_key), invitation.secret), name)
            with contextlib.suppress(queue.Empty, RefusedError):
                match inbox.answers.get(timeout=_REPEAT_S):
                    case Welcome() as welcome:
                        return exchange.lasting_key(welcome)
                    case Decline() as decline:
                        raise UnderbeatError(_explain(decline, name))
    if not inbox.was_connected:
        raise UnderbeatError(
            f"could not connect to {link.name} in {timeout_s:g} s, and the invitation is still unused. Check that the "
            "host runs and that this machine can reach it, or give another address with --link"
        )
    raise UnderbeatError(
        f"no host answered on {link.name} in {timeout_s:g} s. Check that the host runs on that link, and that "
        f"this is the newest invitation for {name}"
    )


def _explain(decline: Decline, name: str) -> str:
    causes: dict[str, str] = {DeclineReason.USED: "has been used already", DeclineReason.EXPIRED: "has expired"}
    cause = causes.get(decline.reason, f"was declined ({decline.reason})")
    flag = " --new-key" if decline.reason == DeclineReason.USED else ""
    return f"the invitation {cause}; for a new one, run `underbeat fleet invite {name}{flag}` on the host"
