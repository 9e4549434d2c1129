"""Error against PDE solves, for this package and for other tools, on the same test points."""
