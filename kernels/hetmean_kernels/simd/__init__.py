"""Explicit vectors, and the arithmetic that works on them."""
