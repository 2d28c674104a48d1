"""Reports: tables for the terminal, CSV, JSON and LaTeX, figures, and one HTML page."""
