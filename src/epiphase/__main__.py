"""`python -m epiphase` is the `epiphase` command."""

from epiphase.cli import main

if __name__ == "__main__":
    main()
