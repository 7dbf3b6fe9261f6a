"""Comparing whole databases."""

from sqlalchemy import select

from underbeat_host.server.store import schema


def all_rows(database, leave_out=()):
    with database.reading() as connection:
        return {
            name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for name, table in schema.metadata.tables.items()
            if name not in leave_out
        }
