"""A seller's log of who was offered what: reading it, checking it, and fitting it to a problem."""
