"""Watching the clock of the host, judging it, and correcting the times that it gave."""
