"""Tell cloned nodes apart, and follow the host's clock."""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    """Add the tables and columns."""
