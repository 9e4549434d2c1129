"""The tuning constants of the projected solve."""

# Where it pays.
FEWEST_UNKNOWNS = 10_000  # twice the size at which an easy problem in 2D gains nothing
MOST_TERMS = 48  # of the matrix, the load or the boundary values: each costs a product per vector
MOST_VECTORS = 600  # a dense solve of this order takes as long as a small sparse one
MOST_NUMBERS = 2**29  # in the basis, and again in the matrices of the terms: 4 GB each

# The points that are tried.
BLOCK = 8  # at a time: they share the passes over the basis and over the factors
INSET = 1e-6  # of each range: equations may degenerate at its very end

# Finding the terms.
PROBE_SIZE = 2.0**64  # so large that the load loses no digit of A x
TERM_ERROR = 1e-11  # of an entry: above rounding, and below a mass term's share on a fine mesh
ENTRY_FLOOR = 1e-3  # of its block's largest: a smaller entry may have cancelled down to rounding
PIVOT_SHARE = 0.2  # of the largest miss; a random such entry mostly lies within one material
CHEAP_ERROR = 1e-9  # entries from a few cells are summed in another order, but must agree
SEPARABLE = 1e4  # the condition number up to which terms are recombined, which makes them sparse
CANCELLED = 1e-13  # of what was summed: such an entry of a recombined term is zero

# Extending the basis.
IN_SPAN = 1e-10  # of a vector: what is left beside the basis is rounding
WEAK_DIRECTION = 1e-3  # of a block of corrections: a later block finds it again if it matters
STRIP = 2048  # rows at a time: that part of a hundred vectors fits the second-level cache

# Accuracy, in shares of tol.
BASIS_SHARE = 0.15  # for the Galerkin solves, in the mean. Errors add in squares, so it costs 1%
POINTWISE_SHARE = 0.3  # the same at the worst point
SOLVE_SHARE = 0.2  # claimed for the full solves, which are several times better. It costs 2%
PASSING_BLOCKS = 2  # are judged together, since one may be lucky
NOISE_SHARE = 0.03  # of the aim: what an iterative solve leaves takes further vectors to undo
ROUGHEST = 1e-2  # the relative accuracy of an iterative solve: enough to measure an error
OVERESTIMATE = 10  # a correction is this much above the error where A(μ) is that much stiffer
POINT_FLOOR = 1e-3  # of a field's usual size: an error at a point is relative to no less
SURVEY_POINTS = 32  # show where a block has changed the Galerkin solutions: errors are uneven
HARD_POINTS = 3  # of those join the next block. Its other points are random, and measure the error
FIRST_VERDICT = 96  # vectors before giving up: convergence starts once the main shapes are in

# Full solves.
MOST_STEPS = 25  # then a factorisation at the point itself is about as cheap
POWER_STEPS = 8  # give a largest eigenvalue to a few percent, or a cluster's typical one
CHECK_FACTOR, CHECK_TRIES = 1e-2, 3  # their check goes on by this factor, if it can at a point
