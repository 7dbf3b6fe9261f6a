"""The database: SQLite or PostgreSQL. Times are Unix milliseconds, and ranges include their start only."""
