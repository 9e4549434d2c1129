"""`python -m rom` is the command `rom`."""

from rom.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
