"""Studies: work in numbered parts, stored as they finish, on local cores or a cluster."""
