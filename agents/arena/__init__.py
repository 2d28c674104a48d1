"""The arena: plays agents on shared episodes, stores the results and summarises them."""
