"""The referee: held-out rounds, the optimum of each, and statistics."""
