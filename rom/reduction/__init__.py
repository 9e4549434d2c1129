"""Galerkin projection of linear equations whose parameters enter through a few terms."""
