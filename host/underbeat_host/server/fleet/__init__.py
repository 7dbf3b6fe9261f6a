"""Enrolling and configuring nodes. Each function works inside the transaction that it is given."""
