"""How compression methods are compared: their shared interface, metrics and contact sheets."""
