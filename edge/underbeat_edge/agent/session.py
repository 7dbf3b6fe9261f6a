"""The node's session with its host, as one table. A test holds the table in docs/protocol.md equal to it."""

from enum import StrEnum


class Event(StrEnum):
    """What moves a session."""

    STATUS_ACK = "Ack of a Status"
    OTHER_ACK = "Other Ack"
    CHALLENGE = "Challenge"
    SILENCE = "No answer for 5 s"


class Session(StrEnum):
    """Where a node stands with its host."""

    CALLING = "calling"  # it has no session, and no host answers
    JOINING = "joining"  # a host answers, but has no session for this boot
    CONNECTED = "connected"
    SILENT = "silent"  # it has a session, but the host has stopped answering
    RESUMING = "resuming"  # the host answers again, and has not yet confirmed the config

    def after(self, event: Event) -> "Session":
        """The state that an event leads to."""
        return _TRANSITIONS[self][list(Event).index(event)]

    @property
    def is_open(self) -> bool:
        """Whether a host would take its reports. Live reports are sent only then."""
        return self in (Session.CONNECTED, Session.SILENT, Session.RESUMING)

    @property
    def is_answered(self) -> bool:
        """Whether a host acknowledges. Backlog and raw samples are sent only if the session is also open."""
        return self in (Session.JOINING, Session.CONNECTED, Session.RESUMING)


# fmt: off
_TRANSITIONS = {
    #                   STATUS_ACK         OTHER_ACK          CHALLENGE        SILENCE
    Session.CALLING:   (Session.CONNECTED, Session.JOINING,   Session.CALLING, Session.CALLING),
    Session.JOINING:   (Session.CONNECTED, Session.JOINING,   Session.JOINING, Session.CALLING),
    Session.CONNECTED: (Session.CONNECTED, Session.CONNECTED, Session.JOINING, Session.SILENT),
    Session.SILENT:    (Session.CONNECTED, Session.RESUMING,  Session.CALLING, Session.SILENT),
    Session.RESUMING:  (Session.CONNECTED, Session.RESUMING,  Session.JOINING, Session.SILENT),
}
# fmt: on
