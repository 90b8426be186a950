"""The game of one round: its data, the best response, the caps and the market."""
