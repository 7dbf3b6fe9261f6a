"""A bed's stored data, as files."""
