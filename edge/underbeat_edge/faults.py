"""Log a lasting fault once, and not at every try of a long outage."""


class LastFault:
    """Remembers the fault that a retrying task last met."""

    def __init__(self) -> None:
        self.text: str | None = None

    def is_new(self, fault: object) -> bool:
        """Remember this fault, and say whether it differs from the one before and so deserves a log line."""
        before, self.text = self.text, str(fault)
        return self.text != before

    def clear(self) -> bool:
        """Note that the task works, and say whether it had been failing."""
        before, self.text = self.text, None
        return before is not None
