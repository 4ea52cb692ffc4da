"""Run the command line as ``python -m skspike``."""

from skspike.cli import main

if __name__ == "__main__":
    main(prog_name="skspike")
