"""What is to be modelled: a solver, its parameters and the space of its solutions."""
