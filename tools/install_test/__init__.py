"""Install host and node with deploy/install.sh on two virtual Debian machines, and use them as an operator would."""
