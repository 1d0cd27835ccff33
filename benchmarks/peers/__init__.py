"""flexagg beside other schedulers, on the same sessions."""
