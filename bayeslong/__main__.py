"""`python -m bayeslong`."""

from bayeslong.cli import main

if __name__ == "__main__":
    main()
