"""Reading users' files: bytes, then rows of text, then numbers and dates."""
