"""Matching with timeouts: a customer hears offers in turn, until one is accepted or patience runs out."""
