"""Every tuning constant of the Newton solver and its linear solvers, each with its reason.

A correction is J⁻¹F, and the contraction rate θ is the ratio of two successive ones. Costs are in
iterations: one residual and one substitution. The values are choices within the bounds that the
reasons give, not measured optima. Only the block sizes that fit the CPU's registers stay with the
kernels.
"""

# Stopping

#: The default of `snes_max_it`, which is PETSc's too.
MAX_NEWTON_STEPS = 50
#: `snes_rtol` tightens `rtol` no further: a residual can be made smaller than an error can.
MIN_SNES_RTOL = 1e-10
#: A step s leaves an error of about |s| θ / (1 - θ). This factor allows for a θ that varies.
ERROR_SAFETY = 3
#: The least θ that this estimate assumes, since one lucky iteration says little about the next.
MIN_RATE = 0.2
#: The same with the Jacobian of an earlier solve, whose slow modes show later.
MIN_RATE_REUSED = 0.3
#: The whole state must meet this multiple of `rtol` in the Euclidean norm. That bounds the other
#: fields and what a user's norm omits, without spending iterations on digits that nobody reads.
STATE_TOLERANCE_FACTOR = 100
#: A snapshot claims this multiple of its estimated error, so that noise stays out of the basis.
ACCURACY_SAFETY = 10
#: That margin ends here, or it would declare most of a solution to be noise. A looser request is
#: taken for this one, since far from the solution a correction does not measure the error.
MAX_ACCURACY_MARGIN = 0.1

# Keeping a factorisation (the chord method, with Anderson acceleration)

#: The most iterations with one factorisation. Anderson's history takes two vectors for each.
MAX_CHORD_ITERATIONS = 25
#: A difference with less than this share outside the history's span would amplify rounding.
ANDERSON_DROP_TOLERANCE = 1e-6
#: The rough cost of a new Jacobian with the built-in LU. The iteration factors again once it
#: expects to need more iterations than that.
FRONTAL_SETUP_COST = 10
#: The same with a direct solver of PETSc's, which also repeats its symbolic analysis.
DIRECT_SETUP_COST = 15
#: The same with a Krylov solver, where one linear solve costs as much as the set-up.
KRYLOV_SETUP_COST = 1
#: Added to those costs: even a new Jacobian needs one step, and another that confirms it.
ITERATIONS_AFTER_SETUP = 2
#: An old Jacobian is dropped if a diagonal entry is this many times the present one. Where it is
#: the stiffer, its corrections hide errors that much larger.
MAX_STIFFNESS_RATIO = 2
#: The forcing term: a Krylov solve for a chord iteration need not be better than a good θ.
FORCING_TERM = 1e-3

# Damping

#: The monotonicity test: a step of length λ passes if θ ≤ 1 - λ times this. A mere θ < 1 would
#: accept steps that gain next to nothing.
SUFFICIENT_DECREASE = 0.25
#: After a failed test, λ is divided by at least the first, so that the search ends, and by at most
#: the second, since the estimate of the best λ is poor far from the solution.
MIN_BACKTRACK, MAX_BACKTRACK = 2, 10
#: The least λ. It is tiny because a degenerate Jacobian, as that of the p-Laplacian at zero, gives
#: a step that is too long by many powers of ten.
MIN_DAMPING = 1e-40

# Telling rounding from divergence

#: The largest relative correction that may be put down to rounding, which is what a condition
#: number of 1e10 leaves. Beyond it a solve fails.
MAX_ROUNDING_ERROR = 1e-6
#: The same for a linear problem and a direct solver, where a step can fail for no other reason.
MAX_LINEAR_ROUNDING_ERROR = 1e-3
#: A step that divides the error in the problem's norm by this is progress, even if rounding in a
#: larger field hides that.
MIN_PROGRESS = 2
#: A residual below this share of its terms, |J| |x|, is cancellation error. It leaves five digits
#: for the rounding of quadrature and assembly.
CANCELLATION_LEVEL = 1e-11
#: Nonlinearity cannot explain a failed step along which the derivative changes by less than this.
MAX_DERIVATIVE_CHANGE = 1e-3
#: The iteration stagnates if, after a failed step, the Jacobian's diagonal changes by less than
#: the first in as many successive steps as the second. Rounding is then checked for at once.
STAGNATION_RTOL, STAGNATION_STEPS = 1e-6, 3
#: A solution within this multiple of its rounding error has no correct digit, and becomes zero.
MIN_SIGNAL_TO_NOISE = 4
#: Iterates below this share of their start head for zero, where no relative test can pass.
VANISHING_ITERATE = 1e-12
#: A result below this share of its start may be the start's rounding error, so zero is tried.
VANISHING_RESULT = 1e-10
#: Where in each range the reference solution lies, whose size is the scale for rounding errors.
#: It is off the centre, where a load with a symmetric range vanishes.
REFERENCE_RANGE = (0.6, 0.8)

# Fields of unlike size

#: Up to this ratio of sizes the Euclidean norm follows all fields, and weights only cost time.
MAX_FIELD_RATIO = 1e3
#: The standard deviation of an equation's rounding error, as a share of the sum of its terms.
TERM_ROUNDING = 1e-16
#: A field's correction within this multiple of its estimated rounding error is not pursued. Two
#: samples of a random error differ by about so much.
ROUNDING_SAFETY = 3
#: A field within this multiple of that error is only rounding, and becomes zero. The estimate knows
#: nothing of the rounding within a term, and may be ten times too low.
ROUNDING_FIELD = 30

# Singular problems

#: A vector is found to be null if J v is below this share of its terms. Rounding leaves about 1e-16
#: in each row, and elimination gathers that of many rows in one.
NULL_LEVEL = 1e-13
#: The steps of refinement in the search for one. A Krylov solver gains three digits in each.
NULL_SEARCH_STEPS = 8
#: A random error has about 1 in each direction, so one that falls below this had no null part.
MIN_NULL_PART = 1e-6
#: A share of a row's entries that is just above their rounding. It stands in for a zero pivot.
NULL_SHIFT = 1e-14
#: The largest null space that is found unasked: the rigid motions of two bodies. A larger one
#: points to a zero coefficient or to unstable elements.
MAX_NULLITY = 12
#: The relative size of the noise on a start, small enough to keep the forms defined.
DISTURBANCE = 1e-3
#: How far along a null vector it must stay one. A term such as σ u⁴ shows only far from zero.
NULL_SHIFTS = (0, 1, -1, 1e4, -1e4, 1e8, -1e8)
#: The share of a load that may be out of balance without a word, and with a warning. The second is
#: what interpolation on a coarse mesh may do to balanced data.
QUIET_IMBALANCE, MAX_IMBALANCE = 1e-6, 1e-2

# Starts and continuation

#: The points that the predictor extrapolates from. A higher degree amplifies the solves' errors.
PREDICTOR_POINTS = 6
#: How far inside the box a path starts, as a share of each range: a corner may be degenerate.
CORNER_INSET = 0.02
#: How many paths are tried. A second one may pass by the fold that ended the first.
MAX_PATHS = 2
#: The first step, as a share of the path. The whole path at once has in effect failed already.
FIRST_PATH_STEP = 0.25
#: A success multiplies the step by the first, and a failure divides it by the second. Growth is
#: the slower, so that a length that has failed is not tried again at once.
PATH_STEP_GROWTH, PATH_STEP_CUT = 1.5, 2
#: A path whose step falls below this has met a fold, which steps in the parameters cannot pass.
MIN_PATH_STEP = 1e-4
#: The most steps on a path, which bounds the cost of a point without a solution.
MAX_PATH_STEPS = 200

# Load steps of a ramp, as shares of its path

#: The first step, which no prediction checks. It is below a radian in up to ten whole turns.
FIRST_RAMP_STEP = 1 / 64
#: The longest step. Scripts take ten or more, and a longer one may miss a turn of the branch.
MAX_RAMP_STEP = 0.1
#: A step this short is taken whatever it finds, also with damping. That passes a kink, as at first
#: contact, and a snap-through.
FINE_RAMP_STEP = 1e-3
#: A step may end this share of its length from its prediction. On a circle that is 14 degrees.
MAX_RAMP_BEND = 0.25
#: The steps are solved to the first, which only has to serve the predictions. They may miss those
#: by the second, relative to the solution, so that their errors do not pass for a bend.
RAMP_RTOL, RAMP_SLACK = 1e-6, 1e-4
#: The next step aims at the first share of the allowed miss, and grows by at most the second.
RAMP_SAFETY, MAX_RAMP_GROWTH = 0.8, 2

# Choosing a linear solver

#: Where in each range the trials take place: away from the ends, where a term may vanish.
TRIAL_RANGE = (0.3, 0.7)
#: A factorisation serves if the last of so many steps of iterative refinement shrinks a random
#: error to this share. The first steps remove the easy modes, and leave the slowest.
REFINEMENT_STEPS, MAX_REFINEMENT_RATE = 3, 0.1
#: A single-precision factorisation must shrink a random error, which has about 1 in every mode,
#: to this norm. It is also the chance that a mode which does not shrink goes unseen.
MAX_HIDDEN_ERROR = 1e-3
#: It must do so at this rate. A slower mode would be beyond what `ERROR_SAFETY` allows for.
MAX_GUARDED_RATE = 0.3
#: That test is spared if the pivots predict a rate below this. A hidden mode has a rate of 1, and
#: the prediction may be ten times too low.
MAX_UNTESTED_RATE = 0.02
#: Beyond this order a front outgrows the CPU's caches, and MUMPS is as fast.
MAX_FRONT = 2500
#: Beyond this many entries of the matrix, the index arrays take more than they repay.
MAX_MATRIX_ENTRIES = 10**7
#: The most entries of the built-in LU's factors: a gigabyte.
MAX_FACTOR_ENTRIES = 25 * 10**7
#: Fields are scaled for PETSc if their pivots are this far from the largest entry. Nearer ones
#: are harmless, and a user's preconditioner then sees the matrix that it was chosen for.
MAX_PIVOT_RATIO = 1e6
#: Extra workspace for MUMPS, in percent. The zero pivots of a saddle point are delayed, and fill.
MUMPS_EXTRA_WORKSPACE = 100

# The built-in LU and assembly

#: Threshold pivoting: a pivot stays unless it is below this share of the largest candidate. That
#: bounds the growth of the entries, and spares most exchanges of rows.
PIVOT_THRESHOLD = 0.1
#: Subdomains of up to this many dofs are one dense block. Smaller ones would not fill the kernels.
LEAF_SIZE = 32
#: A separator is sought between these quantiles of the dofs, which keeps the tree balanced, at so
#: many places, which keeps the search cheap.
SEPARATOR_RANGE, SEPARATOR_CANDIDATES = (0.25, 0.75), 33
#: Its normals have whole components up to these: 8 directions in 2D and 13 in 3D, where one more
#: would give 49.
NORMAL_REACH_2D, NORMAL_REACH_3D = 2, 1
#: Up to this many uncoupled blocks, such as fields, get a tree each. More, as in a discontinuous
#: space, would each be a tiny front.
MAX_COMPONENTS = 16
#: Beyond this many entries in all the cells' tensors, a map of their places takes too much memory.
MAX_ASSEMBLY_MAP = 3 * 10**7
#: From this many cells on, a kernel takes several at once. With fewer, a run would not win back the
#: time to compile a Jacobian twice: DOLFINx needs the usual form for the matrix's pattern.
MIN_CELLS_FOR_LANES = 1000

# Drafts: rough solves from the kept factorisations of anchors

#: They pay from this many unknowns on, or from this many multiplications in a factorisation. Below
#: both, they save a few milliseconds a solve, and their forms take longer than that to compile.
LARGE_ORDER, LARGE_OPERATIONS = 20_000, 5e8
#: A nonlinear problem gains sooner: its drafts also save the Jacobian, and iterations.
LARGE_NONLINEAR_OPERATIONS = 2e7
#: The memory for the anchors' factorisations in each process. A single one may take the second: a
#: larger one beside the usual solver's might be more than a machine holds that ran without it.
KEPT_BYTES, MAX_KEPT_BYTES = 2**30, 2**32
#: More anchors than this hardly lower the steps.
MAX_ANCHORS = 16
#: PETSc's factors, and a multigrid hierarchy, take about so many times the matrix's entries.
FACTOR_GROWTH, PRECONDITIONER_GROWTH = 40, 6
#: The built-in LU does about this many multiplications while a step reads one entry of its factors.
FACTOR_SPEED = 40
#: The cost of one of PETSc's factorisations or preconditioners, with its Jacobian.
PETSC_SPARE_COST = 30
#: A draft takes the first number of steps even beside an anchor. A new anchor is expected to serve
#: the second number of drafts as hard as the one that it comes from.
ANCHOR_STEPS, ANCHOR_USES = 4, 4
#: The strain of a draft that chord steps did not reach. It is above that of any other.
FAILED_STRAIN = 10.0
#: In the choice of an anchor, the weight of the states' distance and of a soft mode's stiffness,
#: beside the standard deviation of the logarithms of the diagonals' ratios.
WHOLE_WEIGHT = 0.3
#: Those means are taken over one dof in so many, where the second number of dofs leaves hundreds. A
#: prime falls on every component of a vector.
LIKENESS_STRIDE, LIKENESS_ORDER = 13, 4000
#: An anchor that is this many times the stiffer somewhere is not tried.
MAX_DRAFT_STIFFNESS = 100
#: A step leaves θ / (1 - θ) of itself, but no more than this: Anderson's make up for a slow θ.
MAX_DRAFT_SHARE = 2
#: Corrections may grow this much before Anderson mixing takes hold, as when a beam bends.
MAX_DRAFT_GROWTH = 100
#: Their rate is judged over this many steps, after as many again. They are given up if at that rate
#: they need more than the second number times the steps left, since Anderson mixing speeds up.
DRAFT_RATE_STEPS, DRAFT_PATIENCE = 3, 1.5
#: A field counts as at least this share of the first anchor's. Where it vanishes it has no relative
#: accuracy to gain, and a pointwise tolerance has ten times this floor.
DRAFT_FLOOR = 1e-4
#: The tolerance is found again once the state has moved by this share of what it is relative to.
STALE_AIM = 0.1
#: The step of the difference along a soft mode, as a share of each field. It leaves ten digits.
PROBE_LENGTH = 1e-6
#: A diagonal that is assembled alone must be the matrix's up to rounding.
DIAGONAL_RTOL = 1e-6
