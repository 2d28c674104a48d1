"""Searches for the cases on which an agent does worst."""
