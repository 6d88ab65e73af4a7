"""The simulations and the Job Corps studies of Singh, Xu and Gretton, run again."""
