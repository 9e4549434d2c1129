"""Functions on the unit cube in Tucker form: univariate factors and a set of core entries."""
