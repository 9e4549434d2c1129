"""One solve on all ranks of a distributed mesh, through DOLFINx's and PETSc's own MPI."""
