"""`python -m epi` is the `epi` command."""

from epi.cli import main

main()
