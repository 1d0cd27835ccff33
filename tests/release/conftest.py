collect_ignore = ["program.py", "record.py"]  # They are scripts, which run when imported.
