"""Signing a browser in and out. Scripts use HTTP Basic instead."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import anyio
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from underbeat_host.server.people.audit import Action, Actor, record
from underbeat_host.server.people.passwords import MAX_PASSWORD_LENGTH
from underbeat_host.server.people.sessions import MAX_AGE_MS, end_session, start_session
from underbeat_host.server.people.users import Role
from underbeat_host.server.store.database import Database, DatabaseUnavailableError
from underbeat_host.server.web.api.common import CurrentActor, Host, StrictBody
from underbeat_host.server.web.guard import client_address, cookie_name
from underbeat_host.server.web.logins import Account

router = APIRouter(tags=["people"])


class Credentials(StrictBody):
    """A user's name and password."""

    name: Annotated[str, Field(max_length=MAX_PASSWORD_LENGTH)]
    password: Annotated[str, Field(max_length=MAX_PASSWORD_LENGTH)]


@dataclass(frozen=True, slots=True)
class SignedIn:
    """`groups` is null for a user who sees every bed."""

    name: str
    role: Role
    groups: list[str] | None


@router.post("/sign-in")
async def sign_in(host: Host, request: Request, response: Response, credentials: Credentials) -> SignedIn:
    """Start a session, whose token comes in a cookie."""
    address = client_address(request)
    account = await host.logins.check_password(credentials.name.strip(), credentials.password, address)
    if account is None:
        raise HTTPException(401, "the name or the password is wrong")
    earlier_token = request.cookies.get(cookie_name(request), "")
    token = await anyio.to_thread.run_sync(_replace_session, host.database, account, address, earlier_token)
    # Behind a proxy that adds HTTPS, only the browser's own header shows it.
    is_secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(cookie_name(request), token, MAX_AGE_MS // 1000, secure=is_secure, httponly=True)
    user = account.user
    return SignedIn(user.name, user.role, None if user.groups is None else sorted(user.groups))


@router.post("/sign-out", status_code=204)
def sign_out(host: Host, actor: CurrentActor, request: Request, response: Response) -> None:
    """End the session that the cookie names."""
    # The browser must forget its token even while the host's disk is full.
    with suppress(DatabaseUnavailableError), host.database.writing() as connection:
        end_session(connection, request.cookies.get(cookie_name(request), ""))
        record(connection, actor, Action.SIGN_OUT)
    response.delete_cookie(cookie_name(request), httponly=True)


def _replace_session(database: Database, account: Account, address: str, earlier_token: str) -> str:
    try:
        with database.writing() as connection:
            end_session(connection, earlier_token)
            record(connection, Actor(account.user.name, address), Action.SIGN_IN)
            return start_session(connection, account.user.name, account.secret)
    except DatabaseUnavailableError as error:
        raise HTTPException(503, f"the password is right, but the host cannot store the session: {error}") from error
