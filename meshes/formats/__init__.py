"""One module for each file format. Each gives the same plain `Contents`."""
