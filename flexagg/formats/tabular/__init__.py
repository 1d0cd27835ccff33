"""Every table that a user supplies is read through this package.

`sheets` recognises a file's format and parses it, `table` finds the header and collects faults, and
`numbers` and `times` interpret a column. A reader for one source only says which column is which.
"""
