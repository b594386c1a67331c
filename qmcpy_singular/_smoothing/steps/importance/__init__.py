"""Importance sampling: the `mixture`, and the `search` that fits it to `particles`."""
