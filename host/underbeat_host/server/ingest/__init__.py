"""Taking messages from the links into the store."""
