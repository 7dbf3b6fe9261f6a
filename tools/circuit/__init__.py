"""The amplifier between an analogue radar module and a converter: one design, drawn, listed and simulated."""
