"""Policies from any framework as agents, which decide for many episodes at once."""
