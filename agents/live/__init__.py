"""`Live`: an agent in a real shop, with a file of events from which everything is rebuilt."""
