"""``python -m eh_cvx`` is the `eh-cvx` command."""

from eh_cvx.cli import main

if __name__ == "__main__":
    main()
