"""Beats and breaths from a reference signal."""
