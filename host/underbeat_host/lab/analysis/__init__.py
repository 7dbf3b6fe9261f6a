"""Run the core, or another method, over a whole recording."""

from underbeat_host.lab.analysis.run import CORE_METHOD, Analysis, analyze, analyze_file, stream_vitals
from underbeat_host.lab.analysis.summary import Summary

__all__ = ["CORE_METHOD", "Analysis", "Summary", "analyze", "analyze_file", "stream_vitals"]
