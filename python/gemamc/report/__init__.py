"""What the receiver's results add up to, as a table, JSON, a plot or annotations."""
