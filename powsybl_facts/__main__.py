"""`python -m powsybl_facts`."""

from powsybl_facts.cli import main

if __name__ == "__main__":
    main()
