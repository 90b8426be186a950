"""The radio model: positions, path loss and fading."""
