"""`python -m msbirth.cli`, for where the script is not on the path."""

from msbirth.cli import main

if __name__ == "__main__":
    main()
