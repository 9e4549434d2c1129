"""The tuning constants of the loop, its stopping rules and its diagnoses."""

import math

# The rounds of `build`.
BATCH_PER_AXIS, BATCH_AXES = 16, 2  # the first batch and the least validation: 16, or 32 solves
ROUND_DIVISOR = 6  # a round adds this part of the snapshots, so that all fits cost a few last ones
OVERLAP_DIVISOR = 4  # the same with overlap, where a round must outlast a search of the kernel
SHORTEST_DIVISOR = 4  # a last round any shorter would not be worth another fit
FIRST_ERROR = 1e-2  # sets the dither until an error has been seen
CALIBRATION_LIMIT = 4.0  # a larger misjudgement changes the next fit too much to carry over
AIM = 0.98  # of tol: a last round that aims at tol itself fails half of the time
MARGIN = 1.1  # the bound is about this many relative standard errors of the mean above the error
LARGE_OFFSET = 0.03  # a variation below this share of the size is beyond the kernel's log_constant
IGNORED_UNIT = 1e8  # values without weight are fitted along, but too small to steer anything
SCALES_TOL = 0.01  # the entries that a model at this tolerance drops change no scale by 1e-4
AHEAD_MARGIN = 1.5  # times tol: an overlapped round is needless below, since a new fit gains more
WARM_GROWTH = 1.5  # of the snapshots from fit to fit, while those at hand tune the hyperparameters
SEARCH_BATCH = 16  # further tries at a time, while the first design has too few successes
MOST_NODES = 4000  # that a model keeps for `refine`, which needs a few for each direction

# Rounds of random points.
MOST_GREEDY = 4000  # snapshots; beyond, choosing a round point by point costs more than the fit
CHEAP_AXES = 3  # with fewer, chosen points take no longer, and resolve peaks far better
CHEAP_BATCH = 160  # enough to find the maps, and few enough to take half a second
CHEAP_GROWTH, LATE_GROWTH = (1.2, 4.0), (1.1, 1.4)  # of the snapshots in a round: least and most
RANDOM_RATE = 1.15  # the error is taken to fall like this power of the snapshots: a slow rate
RANDOM_AIM = 0.92  # of tol: further below it than `AIM`, since that rate is only a guess
AIMED_DIVISOR = 4  # this part of a round, or of the candidates, follows the expected error
CHEAP_HELD_OUT_DIVISOR = 12  # this part of the snapshots: a narrow bound saves a round

# Validation.
EARLY = 1.15  # it starts at this multiple of tol, as its solves steer the last rounds better
LOO_VARIANCE_FACTOR = 2.5  # leave-one-out errors show less than half of the errors' variance
HELD_OUT_FACTOR = 1.7  # times sqrt(n × relative variance): then one more helps as in the fit
AMPLE = 0.6  # of tol: snapshots at hand may give a forecast below it, and then a wide bound will do
HELD_OUT_DIVISOR = 4  # at most this part of the budget
SEARCH_SOLVES = 96  # if nothing has varied so far; they are likely to hit 2% of the box
PROBE_DIVISOR = 10  # the probes for the worst point take at most this part of the budget
POINTWISE_PROBES = 3  # times as many, where the worst point decides
SAME_POINT = 1e-12  # in the unit cube; a second snapshot this near would make the kernel singular
SURPRISING_ERROR = 3.0  # times tol or the forecast: the held-out solves found news for the fit
OUTGROWN = 1.3  # after this growth of the fit, they no longer lie where its error does

# Giving up.
RATE_SPANS = 2.0, 4.0  # the growths of the solves over which a rate is measured; the better counts
HOPELESS_BUDGETS = 30  # rates often improve, so only a tolerance this far away is given up
FEWEST_SOLVES = 128  # before giving up, since convergence starts late, once a feature is resolved
SOLVES_PER_AXIS, BUDGET_DIVISOR = 300, 3  # and the lesser of these shares, for the same reason

# Diagnoses.
SUSPECTS = 3  # snapshots that are solved again twice, to tell a noisy solver from a rough solution
NOISE_SOLVES = 2 * (1 + SUSPECTS)  # each time after a far corner, which changes any state
REPEATS = 3  # and at one point, for a second difference, to tell state from noise
SETTLED = 0.05  # of the change that is to be explained: noise rarely leaves so small a difference
KEPT_DIVISOR = 8  # these and the probes keep back at most this part of the budget
DIAGNOSIS_SOLVES = 100  # a smaller budget cannot spare them, and fewer snapshots show no rate
NOISE_STEP = 1e-13  # in the unit cube: a new point for the solver, with the same exact solution
SUSPECT_DEPTH = 1e-5  # nearer to a pole at a face, even that step would show
ABRUPT_LOG_WIDTH = math.log(1e-3)  # a layer this narrow is named as a possible discontinuity
SLOW_BUDGETS = 5  # a run that needs more is told to change its ranges, not its budget
NEIGHBOURS = 4  # of a snapshot, among which a flip is sought; the nearest may all be on its side
FEWEST_FOR_FLIPS, FEWEST_FLIPS = 16, 3  # snapshots, and those opposite to a neighbour
ALIKE, MOSTLY = 0.95, 0.8  # a cosine, and the share of neighbours with it, unlike in a fast wave
SUSPECT_SIZE = 0.5  # of the mean norm: passing through zero, a solution turns without a flip
MAIN_CAUSE = 1 / 1.5  # of an error: errors add in squares, so this is about half of it

# Compression, in shares of tol. They raise the error by under 3% together.
ENTRY_SHARE, BASIS_SHARE = 0.08, 0.2
DETAIL_SHARE = 0.02  # directions down to here are kept aside, as `refine` needs them
TIGHTENING, MOST_TIGHTENINGS = 4.0, 10  # for `pointwise`: a layer of 1e-12 of the box needs 1e6
UNFINISHED_SHARE, UNFINISHED_ERROR = 0.25, 0.1  # a poor fit counts this much of its error as tol

# `refine`.
TRANSFER_HELD_OUT = 48  # enough for a bound near USUAL_MARGIN
RETRIED_FAILURES = 10  # of the coarse model's: nine times in ten they show if a fifth now succeeds
USUAL_MARGIN = 1.15  # the ratio of the bound to the error
LIFTED_SHARE = 0.2  # a model that is lifted beyond its accuracy loses less than this factor
MORE_HELD_OUT, MOST_HELD_OUT = 32, 4  # added at a time, up to this multiple of the first ones
PROMISING = 0.93  # of tol: below it, that many bring the bound within tol
MOMENT_POINTS, POINTS_PER_DIRECTION = 4000, 4  # give the coarse second moment to a few percent
POINTWISE_CHECKS = 1000  # of those points, on which a pointwise tolerance is tried
NODES_PER_DIRECTION = 3  # past the rank, further solves only average the mismatch out
BLUR = 0.25  # of the error aimed at: what a snapshot holds that says nothing about other points
STARTERS = 32  # the first solves, whose fit gives starting guesses for the others
FEWEST_NEW_NODES = 4  # in a round
NEAR_DIVISOR, FAR_DIVISOR = 12, 5  # a round adds this part, if the error is within tol or is not
PATIENT_ROUNDS = 5  # more solves are futile if this many rounds at the last rate would not do
