"""The machinery under the core: structs, the compile cache, random streams and array types."""
