"""`python -m labdriver` is the `labdriver` command."""

from labdriver.cli.main import main

if __name__ == "__main__":
    main()
