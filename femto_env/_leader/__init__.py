"""What the leader knows and says: its belief, its observations and its actions."""
