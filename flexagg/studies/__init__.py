"""Studies of a fleet that is known in advance. They return tables, and draw nothing."""
