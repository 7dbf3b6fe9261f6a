"""Backing up, restoring and erasing a host's data."""
