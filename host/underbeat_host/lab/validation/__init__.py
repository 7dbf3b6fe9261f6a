"""How well a radar agrees with an ECG or another reference."""
