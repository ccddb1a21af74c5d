"""Which rungs a component's ladder has, for each question and each decoder. No other module chooses."""

import dataclasses
import functools

import numpy as np

from colour_ptas.ladder import class_rungs, rungs, schedule
from colour_ptas.ladder.description import with_likely_cause
from colour_ptas.ladder.ladder import Ladder, Question, Rung
from colour_ptas.ladder.last_resort import LastResort
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.sectors import SectorsInTurn
from colour_ptas.ladder.state import ClassSolver
from colour_ptas.ladder.structure import Structure, cost_in_additions, plan_dp
from colour_ptas.ladder.views import ThreeViews, view_model
from colour_ptas.ladder.window_rungs import SmallWindows, Windows, WindowsBeforeDp
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import TooWide, describe_plans
from colour_ptas.methods.dp.units import whole_units
from colour_ptas.methods.search.ensemble import MAX_GAP_OBSERVABLES
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.methods.strips.solver import CAUTION, StripSolver
from colour_ptas.model.error_lines import check_sparse
from colour_ptas.model.lattice import distance_bound, lightest_logical
from colour_ptas.model.qubits import Qubits
from colour_ptas.runtime.jit import VECTOR_BYTES
from colour_ptas.scheme.solver import SchemeSolver


class Ladders:
    """One component's ladders, each built when its question is first asked."""

    def __init__(self, structure: Structure, options: Options) -> None:
        self._written, self._options = structure, options
        self._structure = plainest(structure, options, wants_dp=not options.approximate)
        self._built: dict[Question, Ladder] = {}

    def __getitem__(self, question: Question) -> Ladder:
        if question not in self._built:
            self._built[question] = self._build(question)
        return self._built[question]

    def _structure_for(self, question: Question) -> Structure:
        if Question.EXACT in question:
            return plainest(self._written, self._options, wants_dp=True)
        return self._structure

    def _build(self, question: Question) -> Ladder:
        structure = self._structure_for(question)
        if Question.LIKELIHOODS in question:
            solver = _likelihood_solver(structure, self._options, exact=Question.EXACT in question)
            surveys = [class_rungs.LikeliestClass(solver)]
            return Ladder(structure, surveys=surveys, flips_only=True, likelihood_solver=solver)
        if Question.GAP in question:
            return self._with_gap(question)
        if question == Question.FLIPS:
            return dataclasses.replace(self._decoding, flips_only=True)
        if self._decoding.likelihood_solver:
            correction = class_rungs.LightestInClass(self._decoding.likelihood_solver)
            return dataclasses.replace(self._decoding, surveys=[*self._decoding.surveys, correction])
        return self._decoding

    @functools.cached_property
    def _decoding(self) -> Ladder:
        structure, options = self._structure, self._options
        if options.maximum_likelihood:
            solver = _likelihood_solver(structure, options, exact=not options.approximate)
            return likeliest_ladder(structure, solver, options)
        if options.portals is not None and structure.model.num_detectors:
            return portal_ladder(structure, options)
        return lightest_ladder(structure, options)

    def _with_gap(self, question: Question) -> Ladder:
        structure = self._structure_for(question)
        gap = _gap_rung(structure, exact=Question.EXACT in question)
        solver = None if isinstance(gap, class_rungs.EnsembleGap) else gap.solver
        if isinstance(gap, class_rungs.ExactGap):
            if Question.FLIPS not in question:
                return Ladder(structure, surveys=[gap], flips_only=True, weight_solver=solver)
            if self._options.seeks_proofs and gap.solver is structure.dp:
                finders: list[Rung] = [rungs.ExactDp(gap.solver, tabulates=True)]
                if Question.TIES_DISCARDED not in question:
                    finders.append(class_rungs.Ties(gap.solver, _tie_judge(structure, gap.solver)))
                return dataclasses.replace(self[Question.FLIPS], finders=finders, surveys=[gap])
        # The ensemble's gap starts from a correction, which other finders give only when asked.
        ladder = self[Question.FLIPS if solver or self._decoding.keeps_lists else Question.CORRECTION]
        return dataclasses.replace(ladder, surveys=[*ladder.surveys, gap], weight_solver=solver)


def plainest(written: Structure, options: Options, *, wants_dp: bool) -> Structure:
    """Take a component with its lost qubits restored, unless the DP fits it only as it is written."""
    if options.portals is not None or written.model.num_mechanisms < schedule.MIN_MECHANISMS_TO_RESTORE:
        return written
    if (restored := written.restored) is None:
        return written
    if wants_dp and isinstance(restored.dp, TooWide) and not isinstance(written.dp, TooWide):
        return written
    return restored


def lightest_ladder(structure: Structure, options: Options) -> Ladder:
    if isinstance(structure.dp, TooWide):
        return ladder_past_the_dp(structure, options, str(structure.dp))
    return exact_ladder(structure, structure.dp)


def exact_ladder(structure: Structure, dp: ExactSolver) -> Ladder:
    """Where the DP is dear, cheaper rungs first take the shots whose lightest class they can prove."""
    model, additions, finders = structure.model, dp.plan.additions, list[Rung]()
    breaks_ties = len(dp.class_flips) > 1
    never_ties = breaks_ties and _never_ties(structure)
    additions_per_step = (VECTOR_BYTES if dp.unit else VECTOR_BYTES // 2) * schedule.ADDITIONS_PER_QUIET_STEP
    quiet_steps = additions // additions_per_step
    if additions >= schedule.MIN_ADDITIONS_FOR_VIEWS and (views := _views(structure, Options())):
        finders.append(views)
        quiet_steps = schedule.QUIET_STEPS_PER_DETECTOR * model.num_detectors
    elif dp.unit and (never_ties or not breaks_ties) and (windows := _windows_before(structure, dp)):
        # Windows prove a correction minimal, but cannot tell whether another class ties with it.
        finders += [rungs.Packing(), windows[0]]
        quiet_steps = windows[1] // additions_per_step
    if structure.has_few_observables and additions >= schedule.MIN_ADDITIONS_FOR_QUIET_SEARCH:
        finders.insert(0, rungs.QuietBeforeDp(model, dp.distance, quiet_steps))
    judge = _tie_judge(structure, dp) if breaks_ties else dp
    finders += [rungs.ExactDp(dp), *([class_rungs.Ties(dp, judge)] if breaks_ties else [])]
    summary = [*describe_plans([dp.plan]), "Guarantee: the exact minimum weight"]
    return Ladder(
        structure,
        finders,
        breaks_ties=breaks_ties,
        never_ties=never_ties,
        weight_solver=dp if structure.has_few_observables else None,
        tie_judge=judge,
        summary=summary,
    )


def ladder_past_the_dp(structure: Structure, options: Options, reason: str = "") -> Ladder:
    model, covers = structure.model, structure.covers
    check_sparse(model.checks)
    lattice, strips = structure.lattice, structure.strips
    is_planar = isinstance(strips, StripSolver)
    windows = _window_sizes(structure, at_any_cost=is_planar)
    # Any finder but strips would take two disjoint Paulis for the third.
    is_disjoint = model.disjoint is not None and model.disjoint.any()
    sectors = None if is_disjoint else _sectors(structure, options, is_planar=is_planar)
    finders: list[Rung] = []
    cheap: list[Rung] = []
    dear: list[Rung] = []

    if lattice and structure.has_few_observables:
        steps = schedule.QUIET_STEPS_PER_DETECTOR * model.num_detectors
        finders.append(rungs.Quiet(model, lambda: distance_bound(model, lattice), steps))
    if sectors:
        finders.append(sectors)
    elif views := _views(structure, options):
        finders.append(views)
    elif is_planar:
        finders += _packing(structure)
    if isinstance(strips, StripSolver):
        if windows and not is_disjoint:
            density = schedule.MAX_DENSITY_BEFORE_STRIPS
            finders.append(Windows(covers, windows.cheap[:1], finds=True, max_density=density))
        if windows:
            cheap.append(Windows(covers, windows.cheap, finds=options.strict))
        cold = rungs.ColdStrips(strips, lightest_logical(model, lattice) if lattice else 0)
        finders += [rungs.NoCloseRival(strips), cold, class_rungs.Ties(strips, strips)]
    elif windows:
        finder = Windows(covers, windows.cheap, finds=True)
        if _windows_grow_quickly(structure, windows):
            # The ensemble then costs less than any but the first rounds, and on sparse shots it does as well.
            finder = Windows(covers, windows.cheap[:1], finds=True, brief_up_to=schedule.LOW_DENSITY)
            windows = schedule.WindowSizes(windows.cheap[:1], windows.cheap[1:] + windows.dear)
            cheap.append(Windows(covers, windows.cheap, finds=options.strict))
        finders += [finder, rungs.BeliefEnsemble(in_doubt=True), rungs.Votes()]
    else:
        finders.append(rungs.EnsembleIfRuledOut() if sectors else rungs.BeliefEnsemble())
    if lattice:
        cheap.append(rungs.MatchingBound())
    if not windows:
        dear.append(SmallWindows())
    elif windows.dear:
        dear.append(Windows(covers, windows.cheap + windows.dear, finds=options.strict))

    solver = structure.class_strips if isinstance(structure.class_strips, StripSolver) else None
    within = f"within 1 + {options.epsilon:g} of the minimum weight"
    if options.strict:  # The last resort may change a correction, so every rung before it counts as a finder.
        finders, cheap, dear = [*finders, *cheap, *dear, LastResort()], [], []
        summary = [reason, f"Guarantee: every shot proved {within}, if need be by an integer program"]
    else:
        summary = [reason, f"Guarantee: a true lower bound for every shot; a shot marked proved is {within}"]
        if not windows:
            summary.append(
                "Caution: few shots with many errors can be proved, and their corrections are heuristic"
            )
        summary += _caution_for(strips)
    return Ladder(
        structure,
        finders,
        cheap_provers=cheap,
        dear_provers=dear,
        epsilon=options.epsilon,
        keeps_lists=not cheap and [type(rung) for rung in finders] == [rungs.BeliefEnsemble],
        breaks_ties=is_planar or bool(windows),
        never_ties=_never_ties(structure),
        weight_solver=solver,
        tie_judge=solver,
        summary=summary,
    )


def likeliest_ladder(structure: Structure, solver: ClassSolver, options: Options) -> Ladder:
    surveys: list[Rung] = [class_rungs.LikeliestClass(solver)]
    heading, costs, is_dear = "strips, estimating the likelihood of each logical class", [], True
    if isinstance(solver, ExactSolver):
        heading, costs = "exact DP, summing over each logical class", describe_plans([solver.plan])
        is_dear = solver.plan.additions >= schedule.MIN_ADDITIONS_FOR_QUIET_SEARCH
    guarantee = "the likeliest logical class"
    if options.approximate and is_dear:
        guarantee = "none; the class is nearly always the likeliest"
        if structure.has_few_observables:
            model, share = structure.model, schedule.QUIET_SHARE_FOR_LIKELIHOODS
            steps = schedule.QUIET_STEPS_PER_DETECTOR * model.num_detectors
            surveys.insert(0, rungs.Quiet(model, lambda: share * solver.distance(), steps))
    summary = [*costs, f"Guarantee: {guarantee}", *_caution_for(solver)]
    return Ladder(structure, surveys=surveys, likelihood_solver=solver, heading=heading, summary=summary)


def portal_ladder(structure: Structure, options: Options) -> Ladder:
    assert options.portals is not None
    scheme = SchemeSolver(
        structure.model, structure.lattice, portals=options.portals, offsets=options.offsets
    )
    (heading, *summary), finders = scheme.describe(), list[Rung]([rungs.Portals(scheme)])
    provers = [rungs.PortalBound(scheme)]
    if options.strict:
        if isinstance(structure.dp, TooWide):
            without_portals = ladder_past_the_dp(structure, options).finders
        else:
            without_portals = [rungs.ExactDp(structure.dp)]
        finders, provers = [*finders, *provers, *without_portals], []
        summary.append("Strict: a shot that the scheme leaves unproved is solved again without portals")
    return Ladder(
        structure, finders, dear_provers=provers, epsilon=options.epsilon, heading=heading, summary=summary
    )


def _windows_before(structure: Structure, dp: ExactSolver) -> tuple[Rung, int] | None:
    """Return the rung and its cost in additions, if it is cheaper than the DP."""
    additions = dp.plan.additions
    if additions < schedule.MIN_ADDITIONS_FOR_WINDOWS or not (windows := _window_sizes(structure)):
        return None
    sizes = windows.cheap[: 2 if additions >= schedule.MIN_ADDITIONS_FOR_LARGER_WINDOWS else 1]
    rung = WindowsBeforeDp(structure.covers, sizes, finds=True, max_density=schedule.MAX_DENSITY_BEFORE_DP)
    cost = schedule.PROOF_ADDITIONS_PER_MECHANISM * structure.model.num_mechanisms
    cost += schedule.PROOF_ADDITIONS_PER_ADDITION * rung.first_cover.additions
    return (rung, cost) if cost < additions else None


def _caution_for(solver: ClassSolver | NotPlanar) -> list[str]:
    return [f"Caution: {CAUTION}"] if isinstance(solver, StripSolver) and solver.is_past_its_range() else []


def _never_ties(structure: Structure) -> bool:
    return isinstance(structure.strips, StripSolver) and structure.strips.code.classes_differ_in_parity()


def _tie_judge(structure: Structure, dp: ExactSolver) -> ClassSolver:
    """Strips judge where that is cheaper."""
    strips = structure.class_strips
    if isinstance(strips, StripSolver) and cost_in_additions(strips) < dp.plan.additions:
        return strips
    return dp


def _sectors(structure: Structure, options: Options, *, is_planar: bool) -> rungs.BothSectors | None:
    """Sectors go first under strong bias, and on any model that strips cannot take if windows fit them."""
    lenient = Options(options.epsilon)
    if not isinstance(structure.qubits, Qubits):
        return None
    if sectors := SectorsInTurn.of(structure.qubits, functools.partial(lightest_ladder, options=lenient)):
        if sectors.loss <= schedule.MAX_LOSS_APART:
            return rungs.BothSectors(sectors, with_bound=True)
        if not is_planar and all(map(_window_sizes, sectors.sectors)):
            # Here every pass has weights of its own, which would send each shot to the DP, however dear.
            sectors.ladder_of = functools.partial(ladder_past_the_dp, options=lenient)
            return rungs.BothSectors(sectors, with_bound=False)
    return None


def _packing(structure: Structure) -> list[Rung]:
    return [rungs.Packing()] if whole_units(structure.model.weights)[0] else []


def _views(structure: Structure, options: Options) -> ThreeViews | None:
    if isinstance(structure.strips, NotPlanar) or structure.strips.code.values == 2:
        return None
    code = structure.strips.code
    most = schedule.MAX_VIEW_ADDITIONS_PER_QUBIT * code.checks.shape[1]
    has_dp = not isinstance(plan_dp(view_model(code, np.ones(code.checks.shape[1])), most), TooWide)

    def ladder_of(view: Structure) -> Ladder:
        if has_dp and isinstance(dp := plan_dp(view.model, most), ExactSolver):
            first = _packing(view) if dp.plan.additions >= schedule.MIN_ADDITIONS_FOR_VIEWS else []
            return Ladder(view, [*first, rungs.ExactDp(dp)], never_ties=_never_ties(view), weight_solver=dp)
        # Half of epsilon is left for the step from the views' corrections to one of the whole.
        ladder = ladder_past_the_dp(view, Options(options.epsilon / 2))
        # A view's class settles nothing without its bound, and a tie within one view does not matter.
        finders = [rung for rung in ladder.finders if not isinstance(rung, rungs.Quiet)]
        return dataclasses.replace(ladder, finders=finders, breaks_ties=False)

    return ThreeViews(code, ladder_of, 1 if has_dp else schedule.MAX_DENSITY_BEFORE_STRIPS)


def _window_sizes(structure: Structure, *, at_any_cost: bool = False) -> schedule.WindowSizes | None:
    """Return None if windows do not fit, or cost more than the ensemble would."""
    fitting = None
    for most, windows in schedule.WINDOW_SIZES.items():
        if first := structure.covers.cover(windows.cheap[0]):
            if first.additions <= most * structure.model.num_mechanisms:
                return windows
            fitting = windows
    return fitting if at_any_cost else None


def _windows_grow_quickly(structure: Structure, windows: schedule.WindowSizes) -> bool:
    """They do so in three dimensions, as with noisy measurements."""
    largest = structure.covers.cover(windows.cheap[-1])
    return not largest or largest.additions > max(schedule.WINDOW_SIZES) * structure.model.num_mechanisms


def _likelihood_solver(structure: Structure, options: Options, *, exact: bool) -> ClassSolver:
    if exact:
        return _exact_classes(structure)
    solver = structure.dp_or_cheaper_strips if options.approximate else structure.class_dp
    if isinstance(solver, TooWide):
        solver = structure.class_strips
    if isinstance(solver, NotPlanar):
        raise with_likely_cause(solver, structure)
    return solver


def _gap_rung(
    structure: Structure, *, exact: bool
) -> class_rungs.ExactGap | class_rungs.StripsGap | class_rungs.EnsembleGap:
    if exact or isinstance(structure.class_dp, ExactSolver):
        return class_rungs.ExactGap(_exact_classes(structure))
    if isinstance(structure.class_strips, StripSolver):
        return class_rungs.StripsGap(structure.class_strips)
    if (count := structure.model.num_observables) > MAX_GAP_OBSERVABLES:
        raise ValueError(
            f"The model has {count:,} linked observables; the limit for a gap is {MAX_GAP_OBSERVABLES}. "
            "With a check matrix, pass the logical operators as faults_matrix."
        )
    return class_rungs.EnsembleGap()


def _exact_classes(structure: Structure) -> ExactSolver:
    if isinstance(structure.class_dp, TooWide):
        raise TooWide(
            f"Exact likelihoods and gaps need the exact DP over all logical classes. {structure.class_dp} "
            "For a planar colour code of any size, use 'ptas-approx-ml' (maximum_likelihood='approximate'), "
            "or pass exact=False. The default decoder, 'ptas', takes any larger model."
        )
    return structure.class_dp
