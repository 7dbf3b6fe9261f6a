"""Checking and storing many messages in one transaction, and answering them once it has committed."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, select, update

from underbeat_host.server.ingest.contact import Contact
from underbeat_host.server.ingest.joining import answer_invitations
from underbeat_host.server.ingest.statuses import Statuses
from underbeat_host.server.store.database import Database, now_ms, upsert
from underbeat_host.server.store.ledger import Ledger
from underbeat_host.server.store.nodes import NO_NODE
from underbeat_host.server.store.raw import write_raw
from underbeat_host.server.store.schema import contacts, nodes, refusals
from underbeat_protocol.messages import Ack, Backlog, Challenge, Downlink, Dropped, Live, Raw, Status, Uplink
from underbeat_protocol.signing import Envelope, Refusal, RefusedError, open_uplink, read_envelope, seal

_NODE_COLUMNS = ("name", "address", "key", "encrypted", "revoked_ms", "wanted_version", "raw_until_ms")
_LOCK_CONTACTS = (
    select(*(nodes.c[name] for name in _NODE_COLUMNS), contacts)
    .join_from(nodes, contacts)
    .where(nodes.c.address.in_(bindparam("addresses", expanding=True)))
    .order_by(nodes.c.id)  # hosts that lock in one order cannot deadlock
    .with_for_update(of=contacts)
)
_UPDATE_CONTACT = update(contacts).where(contacts.c.node_id == bindparam("id"))
_log = logging.getLogger(__name__)


class Arrival(NamedTuple):
    """A message, as a link gave it."""

    payload: bytes
    topic_name: str | None = None  # the node whose MQTT topic it came under


class Answer(NamedTuple):
    """What to send back for the arrival at `position`."""

    position: int
    node_name: str
    payload: bytes


@dataclass(slots=True)
class Outcome:
    """What came of a committed batch."""

    answers: list[Answer] = field(default_factory=list)
    refusals: Counter[tuple[int, Refusal]] = field(default_factory=Counter)  # by node id
    stored_reports: int = 0
    repeated_reports: int = 0


def take_batch(database: Database, arrivals: Sequence[Arrival]) -> Outcome:
    """Store what is genuine and new, count what is refused, and only then write the answers."""
    outcome = Outcome()
    with database.writing() as connection:
        replies = _Transaction(connection, outcome).take(arrivals)
    committed_ms = now_ms()
    for position, contact, reply in replies:
        stamped = msgspec.structs.replace(reply, time_ms=committed_ms) if isinstance(reply, Ack) else reply
        outcome.answers.append(Answer(position, contact.name, seal(stamped, contact.address, contact.key)))
    return outcome


def count_refusals(connection: Connection, counts: Counter[tuple[int, Refusal]]) -> None:
    """Add to the stored counts."""
    if not counts:
        return
    statement = upsert(connection, refusals)
    merged = {"total": refusals.c.total + statement.excluded.total, "last_ms": statement.excluded.last_ms}
    connection.execute(
        statement.on_conflict_do_update(index_elements=[refusals.c.node_id, refusals.c.reason], set_=merged),
        [
            {"node_id": node_id, "reason": reason.value, "total": count, "last_ms": now_ms()}
            for (node_id, reason), count in sorted(counts.items())
        ],
    )


class _Transaction:
    def __init__(self, connection: Connection, outcome: Outcome) -> None:
        self._connection, self._outcome = connection, outcome
        self._now_ms = now_ms()
        self._heard: dict[int, Contact] = {}
        self._raw: list[tuple[int, int, Raw]] = []
        self._statuses = Statuses(connection, self._now_ms)

    def take(self, arrivals: Sequence[Arrival]) -> list[tuple[int, Contact, Downlink]]:
        genuine = self._authenticate(arrivals)
        boots = {getattr(message, "of_boot", message.boot) for _, _, message in genuine}
        ledger = Ledger(self._connection, boots)
        self._statuses.prepare([(contact, message) for _, contact, message in genuine if isinstance(message, Status)])
        replies = [
            (position, contact, reply)
            for position, contact, message in genuine
            if (reply := self._handle(ledger, contact, message)) is not None
        ]
        ledger.flush()
        write_raw(self._connection, self._raw)
        if self._heard:
            self._connection.execute(_UPDATE_CONTACT, [contact.changes() for contact in self._heard.values()])
        self._statuses.flush()
        count_refusals(self._connection, self._outcome.refusals)
        return replies

    def _authenticate(self, arrivals: Sequence[Arrival]) -> list[tuple[int, Contact, Uplink]]:
        envelopes: dict[int, Envelope] = {}
        for position, arrival in enumerate(arrivals):
            try:
                envelopes[position] = read_envelope(arrival.payload)
            except RefusedError as error:
                self._outcome.refusals[NO_NODE, error.refusal] += 1
        addresses = list({envelope.address for envelope in envelopes.values()})
        rows: Iterable[Any] = self._connection.execute(_LOCK_CONTACTS, {"addresses": addresses})
        known = {contact.address: contact for contact in (Contact(*row) for row in rows)}
        strangers = {position: envelope for position, envelope in envelopes.items() if envelope.address not in known}
        for position, (name, payload) in answer_invitations(self._connection, strangers, self._now_ms).items():
            self._outcome.answers.append(Answer(position, name, payload))
            del envelopes[position]
        genuine = []
        for position, envelope in envelopes.items():
            contact = known.get(envelope.address)
            try:
                if contact is None:
                    raise RefusedError(Refusal.UNKNOWN_NODE)
                message = open_uplink(envelope, contact.key)
                if contact.revoked_ms is not None:
                    raise RefusedError(Refusal.REVOKED)
                if arrivals[position].topic_name not in (None, contact.name):
                    raise RefusedError(Refusal.MISADDRESSED)
                genuine.append((position, contact, message))
            except RefusedError as error:
                self._outcome.refusals[contact.node_id if contact else NO_NODE, error.refusal] += 1
        return genuine

    def _handle(self, ledger: Ledger, contact: Contact, message: Uplink) -> Downlink | None:
        node_id = contact.node_id
        if message.boot != contact.boot:
            if not isinstance(message, Status) or message.ticket != contact.ticket:
                # A new boot's first status is the one message that is expected here.
                if not isinstance(message, Status) or ledger.knows(node_id, message.boot):
                    self._outcome.refusals[node_id, Refusal.REPLAYED] += 1
                return Challenge(message.boot, message.counter, contact.ticket)
            _log.info("%s has joined", contact.name)
            contact.open_session(message.boot, message.counter)
            ledger.add_boot(node_id, message.boot)
        if not contact.admit(message.counter):
            self._outcome.refusals[node_id, Refusal.REPLAYED] += 1
            return None
        contact.last_contact_ms = self._now_ms
        self._heard[node_id] = contact
        settings = None
        match message:
            case Live() | Backlog():
                if isinstance(message, Live):
                    stored = ledger.add_reports(node_id, message.boot, message.reports)
                    contact.note_live(message, self._now_ms)
                else:
                    stored = ledger.add_reports(node_id, message.of_boot, message.reports, contact.erased_until_ms)
                self._outcome.stored_reports += stored
                self._outcome.repeated_reports += len(message.reports) - stored
            case Dropped():
                ledger.add_dropped(node_id, message)
            case Raw():
                self._raw.append((node_id, ledger.boot_id(node_id, message.boot), message))
            case Status():
                settings = self._statuses.take(contact, message)
        raw_wanted = self._now_ms < contact.raw_until_ms
        return Ack(message.boot, message.counter, self._now_ms, contact.wanted_version, raw_wanted, settings)
