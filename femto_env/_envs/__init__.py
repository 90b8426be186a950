"""The Gymnasium environments, and the episode loop that they share."""
