"""Statements that no transaction may hold."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy.exc import DBAPIError

from underbeat_host.server.store.database import Database, DatabaseUnavailableError


def outside_transaction(database: Database, statement: str, *parameters: str) -> Sequence[Any]:
    """Run VACUUM or the like, and give its rows."""
    try:
        with database.engine.connect() as connection:
            if not database.is_sqlite:  # the SQLite engine begins none by itself
                connection.execution_options(isolation_level="AUTOCOMMIT")
            result = connection.exec_driver_sql(statement, parameters)
            return result.all() if result.returns_rows else []
    except DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        raise DatabaseUnavailableError(f"{statement.split()[0]} of {database.name} failed: {cause}") from error
