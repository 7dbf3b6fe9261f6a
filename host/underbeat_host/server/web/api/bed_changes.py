"""Adding a bed by invitation, and editing what the host notes about it."""

import secrets
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import Field

from underbeat_host.server.fleet.invitations import IssuedInvitation, invite_node
from underbeat_host.server.fleet.registry import describe_nodes
from underbeat_host.server.people.audit import Action, record
from underbeat_host.server.people.users import User
from underbeat_host.server.web.api.beds import Bed, read_bed
from underbeat_host.server.web.api.common import CurrentActor, CurrentUser, Host, StrictBody, find_bed, visible_beds
from underbeat_protocol.topics import check_name

_MAX_LINK_LENGTH = 500

router = APIRouter(tags=["beds"])


class BedDetails(StrictBody):
    """A field that is left out stays as it is. A `group` of null takes the bed out of its group."""

    label: str = ""
    group: str | None = None
    time_zone: str = "UTC"
    day_turn_hour: int = 12

    def attributes(self) -> dict[str, str | None]:
        """The fields that were given, as `underbeat fleet set` takes them."""
        given = self.model_dump(include=set(BedDetails.model_fields), exclude_unset=True)
        return {name: None if value is None else str(value) for name, value in given.items()}


class InvitationRequest(StrictBody):
    """Without a `link`, the node is sent to the host's own broker."""

    link: Annotated[str | None, Field(max_length=_MAX_LINK_LENGTH)] = None


class NewBed(BedDetails, InvitationRequest):
    """For an admin who is limited to groups, the host adds random characters to the name."""

    name: str


@dataclass(frozen=True, slots=True)
class BedInvitation:
    """The command to run on the bed's node. It holds a secret, and can be used once."""

    name: str
    command: str
    expires_ms: int
    notes: list[str]


@router.post("/beds", status_code=201)
def add_bed(host: Host, user: CurrentUser, actor: CurrentActor, bed: NewBed) -> BedInvitation:
    """Add a bed and invite its node, as `underbeat fleet invite` does."""
    _check_group(user, bed.group)
    name = check_name(bed.name, "bed")
    if user.groups is not None:
        name += f"-{secrets.token_hex(3)}"  # or "that name is taken" would tell of another group's bed
    with host.database.writing() as connection:
        if any(node.name.lower() == name.lower() for node in visible_beds(connection, user)):
            raise HTTPException(409, f"there is a bed named {name} already; choose another name")
        issued = invite_node(connection, name, link=bed.link, author=user.name)
        node = find_bed(connection, name)
        describe_nodes(connection, [node], bed.attributes())
        record(connection, actor, Action.ADD_BED, node, _describe(bed.attributes()))
    return _invitation(name, issued)


@router.post("/beds/{name}/invitation")
def invite_bed(host: Host, actor: CurrentActor, name: str, request: InvitationRequest) -> BedInvitation:
    """Invite a node for a bed that exists. The node that it has now keeps working until the invitation is used."""
    with host.database.writing() as connection:
        node = find_bed(connection, name)
        issued = invite_node(connection, name, link=request.link, new_key=True, author=actor.name)
        record(connection, actor, Action.INVITE, node)
    return _invitation(name, issued)


@router.patch("/beds/{name}")
def edit_bed(host: Host, user: CurrentUser, actor: CurrentActor, name: str, details: BedDetails) -> Bed:
    """Change a bed's label, group, time zone, or the hour at which its day turns."""
    if "group" in details.model_fields_set:
        _check_group(user, details.group)
    with host.database.writing() as connection:
        before = find_bed(connection, name)
        describe_nodes(connection, [before], details.attributes())
        after = find_bed(connection, name)
        changed = {
            key: getattr(after, key) for key in details.attributes() if getattr(after, key) != getattr(before, key)
        }
        if changed:
            record(connection, actor, Action.EDIT_BED, after, _describe(changed))
    return read_bed(host, name)


def _check_group(user: User, group: str | None) -> None:
    if user.groups is not None and group not in user.groups:
        raise HTTPException(403, f"the bed must be in one of your groups: {', '.join(sorted(user.groups))}")


def _describe(attributes: dict[str, str | None]) -> str:
    # A label often holds a resident's name, which the audit log must not keep.
    return ", ".join(name if name == "label" else f"{name}={value or 'none'}" for name, value in attributes.items())


def _invitation(name: str, issued: IssuedInvitation) -> BedInvitation:
    return BedInvitation(name, issued.command, issued.expires_ms, list(issued.notes))
