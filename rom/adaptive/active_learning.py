"""The surrogate of `build`: a Gaussian process that chooses its own samples."""

import math

import numpy as np

from rom.accuracy import boundary
from rom.accuracy.scales import ratio
from rom.adaptive import diagnosis, stopping, tuning
from rom.adaptive.fitter import Fitter
from rom.adaptive.start import first_points, streams, usual_batch
from rom.adaptive.validation import Fit, Validation
from rom.expansion.estimate import FEWEST_HELD_OUT, Estimate
from rom.expansion.region import draw_in
from rom.regression.design import Candidates, space_filling_design
from rom.regression.posterior import Uncertainty
from rom.regression.tuning import FACE_DEPTH, LOO_FLOOR
from rom.sampling.at_hand import audit


class ActiveLearning:
    """A `Surrogate` that starts with `batch` solves, and adds multiples of that.

    Args:
        validation: That of the run.
        batch: None gives the usual number.
        seed: Fixes every random choice.
        cheap: Whether to save the engine's time and not solves. It then takes several times as
            many, at random points and in a few large rounds.
        known: Points of the cube whose solutions are at hand, to start from.
        overlap: Whether to choose each round a fit early, so that workers solve it during that fit.
    """

    is_shortcut_to_blame = False

    def __init__(
        self,
        validation: Validation,
        batch: int | None,
        seed: int,
        *,
        cheap: bool = False,
        known: np.ndarray | None = None,
        overlap: bool = False,
    ) -> None:
        self._validation, self._sampler, self._tol = validation, validation.sampler, validation.tol
        dimension = len(self._sampler.parameters)
        self._gauge, self._unit = validation.gauge, np.empty((0, dimension))
        self._least = usual_batch(dimension)
        self._cheap, self._overlap = cheap and dimension >= tuning.CHEAP_AXES, overlap
        self._batch = batch or (tuning.CHEAP_BATCH if self._cheap else self._least)
        known = self._unit if known is None else known
        self._designing, self._validating = streams(seed, len(known))
        self._fitter = Fitter(self._gauge, self._designing, self._cheap)
        self._stalled, self._patient_until, self._ample = False, 0.0, False
        #: The points and the weights of a round, and of a validation, whose solves have begun.
        self._begun = self._begun_held_out = self._unit, np.empty(0)
        self._join(first_points(self._sampler, known, self._batch, self._room(), self._designing))
        self._inherits = len(known) >= self._batch
        if self._inherits:
            self._fitter.warm_up(self._unit, 2 * self._least)

    def fit(self) -> Fit:
        """Fit the snapshots."""
        n = len(self._unit)
        divisor = tuning.OVERLAP_DIVISOR if self._overlap else tuning.ROUND_DIVISOR
        count = self._batch * max(1, n // (divisor * self._batch))
        self._greedy = not self._cheap and n <= tuning.MOST_GREEDY
        self._round = self._fitter.fit(self._unit, count * self._greedy, self._begun[0])
        self._ample = self._inherits and self._round.fit.forecast < tuning.AMPLE * self._tol
        return self._round.fit

    def held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Points that follow the expected error, or that search the cube if nothing varies yet."""
        if len((begun := self._begun_held_out)[0]):
            self._begun_held_out = self._unit[:0], np.empty(0)
            return begun
        self._held_at, dimension = self._unit.shape
        if not self._gauge.varies.any():
            count = max(1, min(tuning.SEARCH_SOLVES, self._spare()))
            outside = self._held_at + self._validation.probes
            return space_filling_design(dimension, count, outside, self._validating), np.ones(count)
        # Measuring the noise may have spent some of them. A bound matters more than the probes.
        room = min(max(self._spare(), FEWEST_HELD_OUT), self._sampler.remaining)
        count = max(1, min(self._held_out_count(), room))
        posterior, region = self._round.candidates.fit, self._sampler.region
        candidates = Candidates(posterior, count, self._validating, region=region)
        return candidates.importance_sample(self._validating)

    def probes(self, count: int) -> np.ndarray:
        """Points on the boundary with a large expected error, and inside too if that counts."""
        _, mean, candidates, densities, _, scales, gains, weights = self._round

        def expected(unit: np.ndarray) -> np.ndarray:
            left = Uncertainty(candidates.fit, unit)
            worst = np.max(gains / scales.local_shares(mean(unit)) ** 2, axis=1)
            inside = 1 if self._sampler.region is None else self._sampler.region.holds(unit)
            return left.variances * (left.loo_errors + LOO_FLOOR) * worst * inside

        inner = count // 2 if self._gauge.pointwise else 0
        unit = boundary.boundary_points(densities, count - inner, self._validating, expected)
        if not inner:
            return unit
        scores = candidates.expected_errors * weights
        picks = boundary.drawn_by(scores, count - len(unit), self._validating)
        return np.r_[unit, candidates.unit[picks]]

    def extend(self, estimate: Estimate | None) -> bool:
        """Solve at the next points of the design, or else fit to the held-out solves."""
        validation, dimension = self._validation, self._unit.shape[1]
        budget = self._sampler.max_solves
        if self._sampler.given and self._mends_data():
            return True
        # The search has found a variation that the fit knew nothing of.
        found = not self._round.fit.forecast and (self._gauge.varies & self._gauge.counts).any()
        if found:  # the rate of convergence starts anew
            self._patient_until = tuning.RATE_SPANS[0] * self._sampler.solves
        history = [(solves + self._sampler.given, error) for solves, error in validation.history]
        hopeless = stopping.hopeless(history, self._tol, budget + self._sampler.given, dimension)
        self._stalled = hopeless and self._sampler.solves >= self._patient_until
        stale = self._greedy and estimate is not None and self._is_stale(estimate)
        unfitted = self._unfitted()
        if len(self._begun[0]):
            self._take_round(estimate)
        elif self._stalled or not self._room() or (unfitted is not None and not len(unfitted)):
            return False
        elif found or (stale and self._room() >= 2 * self._held_out_count()):
            self._join(validation.release())
            self._fitter.calibration = tuning.CALIBRATION_LIMIT
        elif self._greedy:
            self._take_round(estimate)
        else:
            self._join(self._solve_at_random(estimate))
        if unfitted is not None:
            unfitted = unfitted[: min(self._batch // 2 + 1, self._room())]
            self._join(unfitted[self._sampler.solve(unfitted, self._round.mean)])
        del self._round  # makes room for the next
        return True

    def diagnose(self, estimate: Estimate) -> str:
        """Tell noise, state, a discontinuity and a small budget apart."""
        posterior, scales = self._round.candidates.fit, self._round.scales
        return diagnosis.diagnose(self._validation, posterior, scales, estimate, self._stalled)

    def _mends_data(self) -> bool:
        """Replace given snapshots that the others do not explain, and start anew if any was."""
        fit = self._round.candidates.fit
        suspects = fit.unit[np.argsort(-fit.loo_errors)[: self._room() // 2]]
        if mended := audit(self._sampler, suspects, self._tol):
            self._fitter = Fitter(self._gauge, self._designing, self._cheap)
            self._fitter.warm_up(self._unit, 2 * self._least)
        return mended

    def _is_stale(self, estimate: Estimate) -> bool:
        """Whether the held-out solves are worth more to the fit than to the validation."""
        n, expected = len(self._unit), self._tol
        if n > self._held_at:  # a round has not helped, and the design does not look there
            expected = min(expected, self._round.fit.forecast)
        surprising = self._tol if self._gauge.pointwise else tuning.SURPRISING_ERROR * expected
        return estimate.error > surprising or n > tuning.OUTGROWN * self._held_at + self._batch

    def _join(self, unit: np.ndarray) -> None:
        """Add points to the fit, but none that repeats another, as a corner's probe may."""
        unit = np.r_[self._unit, self._sampler.parameters.snapped(unit)]
        first = np.unique((unit / tuning.SAME_POINT).round(), axis=0, return_index=True)[1]
        self._unit = unit[np.sort(first)]

    def _unfitted(self) -> np.ndarray | None:
        """With choices alone, where all picks may be old: the new candidates, worst first."""
        box, candidates = self._sampler.parameters, self._round.candidates
        if len(box.choices) < len(box):
            return None
        order = np.argsort(-candidates.weights * candidates.expected_errors)
        tried = np.r_[self._unit, box.to_unit(self._sampler.failures.points)]
        unit = np.r_[tried, box.snapped(candidates.unit[order])]
        first = np.sort(np.unique(unit, axis=0, return_index=True)[1])
        return unit[first[first >= len(tried)]]

    def _take_round(self, estimate: Estimate | None) -> None:
        """Solve the design's next points. With `overlap`, begin the solves that come after them."""
        candidates, mean, sampler = self._round.candidates, self._round.mean, self._sampler
        (picks, ahead), (begun, weights) = self._picks(estimate), self._begun
        # Probes on the very faces may be degenerate, and stay out of the fit.
        stored = sampler.leftovers.instead_of(candidates.unit[picks], FACE_DEPTH / 2)
        if len(stored) and not len(begun):
            self._join(stored[sampler.solve(stored, mean)])
            return
        weights = weights if len(begun) else self._round.weights[picks]
        self._join(self._solve(picks, weights, estimate is not None))
        ahead = ahead[: self._room()]
        self._begun = candidates.unit[ahead], self._round.weights[ahead]
        if len(ahead):
            sampler.begin(candidates.unit[ahead], mean)
        elif len(begun) and not len(self._begun_held_out[0]):
            self._begun_held_out = self.held_out()
            sampler.begin(self._begun_held_out[0], mean, held_out=True)

    def _picks(self, estimate: Estimate | None) -> tuple[np.ndarray, np.ndarray]:
        """The candidates of this round and the next, up to where the bound should meet tol."""
        candidates, bound = self._round.candidates, self._bound(estimate)
        begun = range(len(candidates.unit) - len(self._begun[0]), len(candidates.unit))
        count = len(begun) or candidates.count
        most = count + candidates.count * (self._overlap and estimate is None and not self._stalled)
        if self._gauge.pointwise:
            picks, expected = candidates.minimax_design(self._round.weights, most, begun)
        else:
            picks, expected = candidates.integrated_variance_design(most, begun)
        bounds = bound * np.sqrt(ratio(expected, expected[0]))
        # An overlapped round has whole batches: a part of one would take the workers as long.
        step = self._batch if self._overlap else 1
        far = int(np.sum(bounds[count:] > tuning.AHEAD_MARGIN * self._tol))
        ahead = picks[count : count + step * math.ceil(far / step)]
        if not begun:
            enough = int(np.sum(bounds[: count + 1] > tuning.AIM * self._tol))
            enough = step * math.ceil(max(enough, count // tuning.SHORTEST_DIVISOR, 1) / step)
            count = min(enough, count, self._room())
        return picks[:count], ahead

    def _bound(self, estimate: Estimate | None) -> float:
        """The bound of the last fit, or what a validation should give for it."""
        variance = self._fitter.relative_variance / self._held_out_count()
        margin = 1 + tuning.MARGIN * math.sqrt(variance)
        return margin * self._round.fit.forecast if estimate is None else estimate.bound

    def _solve_at_random(self, estimate: Estimate | None) -> np.ndarray:
        """Solve at as many random points as tol should need. They outgrow the held-out ones."""
        _, mean, candidates, densities, *_, weights = self._round
        growth = tuning.CHEAP_GROWTH if self._cheap else tuning.LATE_GROWTH
        count = stopping.round_size(len(self._unit), self._bound(estimate) / self._tol, growth)
        count = min(count, self._room())
        aimed = math.ceil(min(count, len(weights)) / tuning.AIMED_DIVISOR)
        picks = boundary.drawn_by(candidates.expected_errors * weights, aimed, self._designing)
        unit = draw_in(self._sampler.region, densities, count - aimed, self._designing)[0]
        chosen = self._solve(picks, weights[picks], validated=estimate is not None)
        unit = unit[self._sampler.solve(unit, mean)]
        renew = self._room() >= 2 * self._held_out_count()
        return np.r_[chosen, unit, self._validation.release() if renew else unit[:0]]

    def _solve(self, picks: np.ndarray, weights: np.ndarray, validated: bool) -> np.ndarray:
        """Solve at these candidates. The fit has not seen them, so they calibrate its forecast."""
        last, candidates = self._round, self._round.candidates
        works = self._sampler.solve(candidates.unit[picks], last.mean)
        picks, weights = picks[works], (weights * candidates.inside[picks])[works]
        if last.fit.forecast and weights.any():
            trust = min(1.0, len(picks) / self._batch)  # a short round says little
            errors = self._fitter.calibrate(last, picks, weights, trust)
            if not validated:
                self._validation.record(last.fit, *errors)
        return candidates.unit[picks]

    def _held_out_count(self) -> int:
        """More points narrow the bound: worth more if the error is uneven, or the fit costly."""
        n, variance = len(self._unit), self._fitter.relative_variance
        wanted = min(tuning.HELD_OUT_FACTOR * math.sqrt(variance * n), n / 2)
        if self._cheap:
            wanted = max(wanted, n / tuning.CHEAP_HELD_OUT_DIVISOR)
        # A pointwise tolerance is decided by the probes, and the mean needs no narrow bound.
        count = self._least * (1 if self._gauge.pointwise else max(1, round(wanted / self._least)))
        if self._ample and not self._gauge.pointwise:
            count = self._least // 2
        return max(1, min(count, self._sampler.max_solves // tuning.HELD_OUT_DIVISOR))

    def _spare(self) -> int:
        """The solves left, less those kept for the probes and the diagnosis."""
        budget, validation = self._sampler.max_solves, self._validation
        if budget < tuning.DIAGNOSIS_SOLVES:
            return validation.spare
        room = budget // tuning.KEPT_DIVISOR - validation.probes
        return validation.spare - min(tuning.NOISE_SOLVES + tuning.REPEATS, room)

    def _room(self) -> int:
        """The snapshots that may still be added to the fit."""
        paid = len(self._validation.held.unit) or len(self._begun_held_out[0])
        return max(0, self._spare() - (0 if paid else self._held_out_count()))
