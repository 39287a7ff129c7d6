"""`python -m kaimodels`"""

from kaimodels.cli import main

if __name__ == "__main__":
    main()
