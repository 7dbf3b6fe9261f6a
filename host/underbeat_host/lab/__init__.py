"""The work on files: analysis, validation, comparison and simulation."""
