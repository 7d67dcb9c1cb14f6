"""`python -m l1dist`."""

from l1dist._cli import main

if __name__ == "__main__":
    main()
