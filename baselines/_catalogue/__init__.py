"""Every policy by name, and `evaluate`, which takes such names."""
