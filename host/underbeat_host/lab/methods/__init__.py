"""Published heartbeat methods, each a chain of small stages. `registry` lists and runs them."""
