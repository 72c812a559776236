"""Brass's relational model and the Heligman-Pollard law."""
