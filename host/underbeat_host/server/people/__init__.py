"""The people around the beds: residents, the dashboard's users, and the record of who did what."""
