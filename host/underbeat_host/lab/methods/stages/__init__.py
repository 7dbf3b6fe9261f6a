"""Small steps on arrays that the methods are chained from. None knows of settings or reports."""
