"""Writing the config, passwords, ACL and certificates of a Mosquitto broker for the fleet."""
