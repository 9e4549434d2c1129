"""What a whole build costs at real size, in plain DOLFINx solves on the same mesh."""
