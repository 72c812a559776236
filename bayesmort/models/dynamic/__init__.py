"""The dynamic improvement model: its process, its single-age fine, and its inference."""
