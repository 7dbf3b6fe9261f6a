"""What both the server and the lab need."""
