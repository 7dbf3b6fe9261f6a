"""Tells whether a front-end can give heart-rate variability."""
