"""The tuning constants of the fit and the design. `benchmarks.ablation` shows what they earn."""

from typing import NamedTuple

from rom.regression.hyperparameters import Axis, Decay, EndLayer, Hyperprior, InnerLayer, Shared

# Hyperpriors: mean, deviation, bounds and largest step. The means describe an analytic function
# without layers. The bounds keep every exponential within the range of doubles.
SHARED = Shared(
    log_damping=Hyperprior(-3.0, 2.0, -8.0, 1.0, 2.0),
    pair_cost=Hyperprior(0.0, 1.0, 0.0, 10.0, 1.0),
    norm_order=Hyperprior(1.1, 0.4, 1.0, 4.0, 0.3),
    log_nugget=Hyperprior(-14.0, 30.0, -62.0, 0.0, 3.0),
    log_constant=Hyperprior(0.0, 2.0, -3.0, 12.0, 2.0),
)
_END = EndLayer(Hyperprior(-1.0, 2.0, -8.0, 6.0, 2.0), Hyperprior(-1.5, 4.0, -20.0, 1.0, 2.0))
AXIS = Axis(
    Decay(
        log_first=Hyperprior(1.0, 1.0, -3.0, 4.5, 0.7),
        log_further=Hyperprior(0.2, 0.6, -12.0, 4.0, 0.7),
        growth=Hyperprior(0.9, 0.4, -0.5, 4.0, 0.4),
        interaction_cost=Hyperprior(0.0, 2.0, 0.0, 40.0, 2.0),
    ),
    kte_square=Hyperprior(0.3, 1.0, 0.003, 2.1, 0.6),
    ends=(_END, _END),
    envelope=(
        Hyperprior(0.0, 0.7, -9.0, 9.0, 0.5),
        Hyperprior(0.0, 0.4, -5.0, 5.0, 0.5),
        Hyperprior(0.0, 0.3, -3.0, 3.0, 0.5),
    ),
)
INNER_LAYER = InnerLayer(
    log_weight=Hyperprior(-2.0, 2.0, -8.0, 6.0, 1.5),
    # Any narrower, and a layer would chase a jump into a gap too thin for validation to see.
    log_width=Hyperprior(-3.5, 3.0, -9.0, 0.0, 1.5),
    place=Hyperprior(0.5, 10.0, 0.0, 1.0, 0.05),
)

# The index set.
SEARCH_ENTRIES = 3  # for each snapshot in the optimiser: those left out then pass for nugget
FINAL_ENTRIES = 6  # in the final fit, where the long tail of small entries still lowers the error
BASE_ENTRIES = 200  # on top, so that the first few snapshots meet high degrees too
MOST_DEGREES = 512  # beyond it, evaluating a factor would cost more than the rest of the model
OPEN_PAIR_COST = 1.0  # the set is chosen as if pairs cost no more, so that interactions can show

# The objective.
MOST_EVIDENCE = 10.0  # coordinates are not independent, and must not silence the hyperprior
DITHER = 1e-3  # of the error: digits far below it, won in easy parts of the box, then earn nothing
DITHER_COLUMNS = 8  # enough for the noise to be about as large at every point
RELEVANCE_UPDATES = 2  # each costs a fit; one alone took 15% more solves on a thin layer
RELEVANCE_TRUST = 1.5  # the variance that the kernel gives an entry counts as this many samples

# The optimiser. A step costs about n³ for n snapshots, so the steps follow from a budget.
WORK_PER_SNAPSHOT = 2e7  # in those units; about 20 ms, less than a PDE solve
FEWEST_STEPS = 6  # progress is judged over this many, so proposals wait until they can have them
MAIN_STEPS = 12  # for the present kernel, whatever the budget: a stale one took twice the solves
GROWTH = 1.2  # of the snapshots between searches; fewer new ones hardly move the optimum
SLOW_GAIN = 1e-3  # for a step, a snapshot and a unit of evidence: about 0.1% of the error
RESTART_STEPS = 20  # then the curvature that BFGS has gathered is out of date
FIRST_RADIUS = 0.5  # of the trust region, in largest steps
FIRST_DAMPING, DAMPING_GROWTH = 0.1, 1.5  # give a step within a third of the radius
LEAST_CURVATURE = 0.2  # Powell's customary bound on what one BFGS update may remove
PROBES = 6, 24  # the fewest and most for the average information; more where snapshots are few

# Model selection.
RETRY_GROWTH = 1.4  # of the snapshots before a lost proposal is retried; 2 found peaks too late
TIE = 0.005  # a proposal with no more lead has usually just returned to the optimum, and waits too
CLEAR_LOSS = 0.25  # one that trails by this much does not catch up so soon, and waits twice
LAYER_TRIES = 3  # in a round, since several peaks may be missing
MOST_LAYERS = 6  # inner ones on an axis, which share its resolution
LAYER_SUSPECTS = 32  # the snapshots of largest leave-one-out error, at which a layer may go
LAYER_WIDTHS = 0.003, 0.01, 0.03, 0.08  # the optimiser finds any width from the nearest of these
LAYER_SCORE = 3.0  # standard deviations; the best of many windows reaches less by chance
NEW_LAYER_LOG_SHARE = -1.5  # a fifth of the resolution: enough to show, without harming the rest
NEW_END_LOG_WIDTH = -2.0  # relative to the old one, so that the optimiser does not just fall back
FADED_SHARE = 0.01  # of the resolution; such a layer does nothing, and makes room for a new one
LINEAR_COST = 8.0  # where degree 2 costs this much more than on the most curved axis, it is lost
FEW_AXES = 4  # up to here, the maps of all axes together cost little evidence

# The design.
CANDIDATES, CANDIDATES_PER_PICK = 800, 4  # larger pools saved under 10% of the solves
EXPLORATION = 3.0  # the weight of a point's own variance: such points correct a wrong kernel
EXPLORATION_AXES = 3  # with more, every point has a high variance, and the weight falls
LOO_FLOOR = 0.1  # a few lucky neighbours do not prove a place safe
FACE_DEPTH = 2.0**-30  # inside any layer, but not the very end, where equations often degenerate
CORNER_LOG_DEPTHS = -4, -2  # exact corners give equal values by symmetry, and hide an axis
BLIND_SHARE = 0.3  # of the held-out points ignore the expected error, which may be wrong

# Saving time.
SKETCH_COLUMNS = 40  # leading ones, and as many mixtures: far more than the evidence counts
ROW_COST = 16  # one row of a Gramian, formed alone, costs as much as this many formed together
RANDOM_SUMS = 48  # give a sum of squares to 20%, which is enough to rank entries and points
SINGLE_NUGGET = 1e-8  # of the variance: single precision is safe in a fit that misses by this much
SINGLE_DESIGN = 1e-5  # and in a design, if the nugget is this share of every variance
SETTLED = 1e-3  # of its variance is left to a settled entry; overlaps then keep about three digits

# Many snapshots.
ENTRIES_BY_ROOT = 60  # times √n, so that time grows like n² and memory like n^1.5
POOL_FACTOR = 6  # the entries that they are chosen from, for each of them
NUGGET_FALL = 1e-3  # at most, from fit to fit: it also stands for what lies beyond the pool
SEARCH_SNAPSHOTS = 4  # for each entry in the optimiser; more hardly move the optimum
LATE_GROWTH = 1.35  # between searches, which change little by then
PRIMAL_PROBES = 2  # for the average information, since each has so many snapshots


class Effort(NamedTuple):
    """The work that is spent on saving snapshots."""

    few: int  # up to so many snapshots, a fit takes `FINAL_ENTRIES`
    steps: int  # of the optimiser at most; the next search goes on from where one ends
    entries: float  # for each snapshot beyond `few`, at most
    search_entries: int  # in the optimiser then, at most
    late_steps: int  # and its steps


# Below 700 snapshots, the fewer entries took 15% more solves where these crowd into a corner.
EFFORT = Effort(few=700, steps=40, entries=FINAL_ENTRIES, search_entries=1000, late_steps=8)
# Two random points for each entry keep least squares stable.
CHEAP_EFFORT = Effort(few=256, steps=20, entries=0.5, search_entries=400, late_steps=6)
