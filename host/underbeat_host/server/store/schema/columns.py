"""The one `MetaData`, and two kinds of column."""

from typing import Any

from sqlalchemy import (
    Column,
    ForeignKey,
    MetaData,
)

metadata = MetaData()


def required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def key(name: str, kind: Any, *references: ForeignKey) -> Column[Any]:
    return Column(name, kind, *references, primary_key=True, autoincrement=False)
