"""Alembic's scripts. A released one is never edited: a change to `schema.py` gets a new one."""
