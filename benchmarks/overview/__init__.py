"""One figure of coverage, from the published tables of every design."""
