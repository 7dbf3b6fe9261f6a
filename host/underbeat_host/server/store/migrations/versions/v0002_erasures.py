"""Remember an erasure until the node's spool holds nothing from before it."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Add the column."""
    op.add_column("contacts", sa.Column("erased_until_ms", sa.BigInteger(), nullable=True))
