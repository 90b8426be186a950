"""The dual method for a whole episode. Names are those of `dual` and of `scaled_episode`."""
