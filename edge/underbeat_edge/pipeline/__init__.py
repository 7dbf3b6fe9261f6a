"""The C core, as Python sees it."""

from underbeat_edge.pipeline.report_columns import ReportColumns
from underbeat_edge.pipeline.stream import Core, Pipeline
from underbeat_edge.pipeline.trace import Trace
from underbeat_edge.pipeline.words import Samples, checked_samples

__all__ = ["Core", "Pipeline", "ReportColumns", "Samples", "Trace", "checked_samples"]
