"""One function for each command. Each checks its arguments, calls the library, and returns a result.

`options` declares the options, `arguments` checks them, and `inputs` reads what they name.
"""
