"""The methods side by side against a reference, and the Wiener check of a front-end."""
