"""Answers from a model's own structure, with no PDE solve. `Model` has a method for each."""
