"""`python -m rayscan`"""

from rayscan.cli import main

main()
