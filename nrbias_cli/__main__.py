"""`python -m nrbias_cli` is the `nrbias` command."""

from nrbias_cli.cli.main import main

if __name__ == "__main__":
    main()
