"""Puts a radar's clock and a reference's clock on one time axis."""
