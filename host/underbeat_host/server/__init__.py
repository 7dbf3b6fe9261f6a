"""The host that runs for years: it stores the fleet's reports and serves them."""
