"""`python -m rpffs` is the `rpffs` command."""

from rpffs.cli.main import main

if __name__ == "__main__":
    main()
