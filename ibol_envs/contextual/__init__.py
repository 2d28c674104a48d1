"""Customers with features: each is a row of numbers, and is offered one product."""
