"""The paper's agent: Algorithm 1, and the class that users call."""
