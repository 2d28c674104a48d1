"""The general model: finite contexts and actions, and any table of outcomes."""
