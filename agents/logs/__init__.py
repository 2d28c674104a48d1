"""Agents on a seller's log: `warm` teaches them from it, and `replay` scores them on it."""
