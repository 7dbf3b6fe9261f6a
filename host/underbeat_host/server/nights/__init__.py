"""Nights: their boundaries, timelines, summaries and trends."""
