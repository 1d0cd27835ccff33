"""Names from earlier releases, and read-only readers of the formats that they stored."""
