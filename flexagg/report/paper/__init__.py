"""The figures and the report of `flexagg paper`."""
