"""Preintegration along lines: their `families`, the `form` that cuts them, and its search."""
