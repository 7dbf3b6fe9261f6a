"""What a night's summary needs from the roll-ups."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    """Add the tables and columns."""
