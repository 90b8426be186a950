"""The settings of a network, their units, and the named ids."""
