"""These modules make the figures, the tables and the report of `flexagg paper`."""
