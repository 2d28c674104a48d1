"""Reading users' data: a file or a frame becomes a table, a table becomes values with labels, and labels are joined."""
