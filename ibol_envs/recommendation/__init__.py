"""Application 2: each customer belongs to a segment, and is offered one product."""
