"""The dynamic improvement model: its process, its single-age detail, and its inference."""
