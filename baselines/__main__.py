"""`python -m baselines` is the `femto` command."""

from baselines._cli import main

if __name__ == "__main__":
    main()
