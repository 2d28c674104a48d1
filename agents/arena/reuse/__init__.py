"""Deciding which stored results a new run may reuse."""
