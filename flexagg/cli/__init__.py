"""The command line: parse the options, call the public function, and print its result.

The options come from `flexagg.api.options`. Each command imports the library inside its body, so
that `flexagg --help` loads none of it.
"""
