"""Measure accuracy on other people's benchmarks, and risks beside those of other packages."""

from benchmarks import command
from benchmarks.public import competitions, rival_tables, rivals

if __name__ == "__main__":
    about = "\n".join(str(doc) for doc in (__doc__, competitions.__doc__, rivals.__doc__))
    command.main("public", about, [*competitions.TABLES, *rival_tables.TABLES])
