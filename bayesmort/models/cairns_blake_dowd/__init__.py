"""Cairns-Blake-Dowd."""
