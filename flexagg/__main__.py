"""`python -m flexagg` is the `flexagg` command."""

from flexagg.cli.main import main

if __name__ == "__main__":
    main(prog_name="flexagg")
