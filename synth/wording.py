"""The sentence of each kind of remark. Code elsewhere finds the facts that fill it in."""

import string
from collections.abc import Sequence
from enum import Enum
from typing import Any

_MOST_BANDS_IF_BRIEF = 3

_CUT = "To leave that part out, add {end}_frequency = {hz} (for synth frf, --{end}-frequency {hz})."
_NOISY = "The data are noisy or not causal, and leave σ₂ uncertain by about {share:.0%} of itself"
_CORNER = (
    "A corner at {hz:.5g} Hz lies above the Nyquist frequency of {nyquist:g} Hz, so the controller "
    "cannot run this filter as it was judged; move the corner below {highest:g} Hz."
)
_UNDER_LOAD = "Under a constant load at the plant's input {clause}"
_SEE_LOAD_STEP = (
    'No F changes that. To see it, add a [[scenario]] with signal = "step", input = "disturbance" '
    "and within = {within:g}."
)
_MORE_MARGIN = "To be sure, design with {factor:.2g} times the sigma2_max."
_SATURATES = (
    "After a step of {size:g} the actuator saturates and the loop does not come to rest. Keep the "
    "reference smooth enough to stay within the limits."
)
_KEEP_CORNERS = (
    "these rows lose corners far below the sample rate. Run them in double precision, or export "
    "with --controller, whose sections keep them."
)


class Kind(Enum):
    """What a remark is about. Its value is its sentence, with a field for each fact."""

    # Text that came with the input: from a file reader, the expression parser, or the user.
    QUOTED = "{text}"

    # The loop.
    NO_CROSSOVER = "The loop gain never crosses 0 dB; check the units of plant and controller."
    SEVERAL_CROSSOVERS = (
        "The loop gain crosses 0 dB {count} times ({listed} Hz); the crossover with the least "
        "phase margin is shown."
    )
    THIN_MARGIN = "The margin is thin ({figures}): the loop will ring."
    THIN_MARGIN_WITHOUT_RESETS = (
        "The margin without resets is thin ({figures}). It is what remains when noise or a second "
        "tone takes over the trigger."
    )
    LINEAR_UNSTABLE = "The linear controller is unstable with {plants}."
    WARPING = (
        "The discrete controller is judged as its continuous equivalent, whose corners lie higher. "
        "At {hz:.4g} Hz that changes 1 + L by {change:.0%}; 'synth simulate' runs the discrete one."
    )
    HOLD_MISSING = (
        "At {rate:g} Hz the hold delays by {hold_us:.4g} µs, and the model has only {model_us:.4g} "
        "µs of delay, so the machine has less margin than is shown. Set delay = {delay:.4g} under "
        "[loop] and design again."
    )
    CORNER_ABOVE_NYQUIST = _CORNER
    RUN_AT_OWN_RATE = "The figures under a sine are those of the sampled loop at {rate:g} Hz."
    RUN_AT_HIGH_RATE = (
        "The figures under a sine are from a sampled loop at {rate:g} Hz or more, which stands for "
        "the continuous one."
    )
    SINES_NOT_RUN = (
        "{count} of the sines were not run: they are too slow or too fast for the sample rate."
    )

    # The measurement.
    ALL_NOISE = (
        "The data look like noise throughout. Check how the file is read, or measure again with "
        "more averages or finer steps."
    )
    CONSTANT_MAGNITUDE = (
        "The magnitude is the same at every frequency, as that of a drive or a reference is. Check "
        "which response and columns are read."
    )
    NOISY_END = "The data look like noise {side} {hz} Hz. " + _CUT
    STRAY_POINT = (
        "The {which} point, at {point_hz:g} Hz, is {step_db:.0f} dB off its neighbour, and may be "
        "no measurement. " + _CUT
    )
    UNRESOLVED_RESONANCE = (
        "The frequency grid does not resolve the {resonances} near {listed}: the true peak may be "
        "higher than the data show. Measure with finer steps there."
    )
    BAND_OUTSIDE_DATA = (
        "The band ({low:g} to {high:g} Hz) reaches outside the data ({first:.4g} to {last:.4g} "
        "Hz), where the plant is extrapolated; narrow the band."
    )
    CROSSOVER_BELOW_DATA = (
        "The loop gain passes 0 dB below the first point, {first:.4g} Hz, so the stability check "
        "rests on extrapolation there; measure to a lower frequency."
    )
    DATA_TOO_COARSE = (
        "The data are too coarse near {hz:.4g} Hz to resolve the closed loop's resonance, so the "
        "figures there are not to be trusted; measure more finely."
    )
    HARMONICS_BEYOND_DATA = (
        "From {hz:.3g} Hz, more than {share:g%} of σ₂ comes from harmonics beyond the end of the "
        "data ({last:.4g} Hz), where the plant is extrapolated. σ₂ is up to {sigma2:.2g%} there; "
        "measure further if that matters."
    )
    NOISY_DATA = _NOISY + "; average more."
    NOISE_WITHIN_MARGIN = _NOISY + ". The margin to the bound covers that."
    NOISE_EXCEEDS_MARGIN = _NOISY + ", more than its margin to the bound; average more."

    # The simulation of sines.
    NOT_SIMULATED = (
        "NOT SIMULATED: {reason}. σ₂ is by the formula alone, which assumes two resets a period "
        "and can be too low."
    )
    FORMULA_FAILS = "At {bands:bands} the formula does not hold; go by the simulated σ₂ there."
    DWELL_SKIPS_RESETS = (
        "Above {hz:.4g} Hz the dwell skips resets. The formula does not know that, and only the "
        "simulated σ₂ holds there."
    )
    NO_STEADY_STATE = "At {bands:bands} the response {outcome}. It has no σ₂ there."
    APERIODIC = (
        "At {bands:bands} the response {outcome}. The paper's Assumption 2 fails there; σ₂ is "
        "taken from a long window."
    )
    SLOW_OSCILLATION = (
        "Under some sines the loop keeps up a slow oscillation of its own, and between the "
        "simulated frequencies σ₂ may be far higher. The warnings say where."
    )
    SLOW_OSCILLATION_AT = (
        "Under a sine of {input_hz:.4g} Hz the slow oscillation is near {hz:.3g} Hz."
    )
    MEAN_ERROR = (
        "At {hz:.4g} Hz the error also has a mean, which σ₂ does not count; with it the RMS error "
        "is {excess:.3g%} above the first harmonic's."
    )

    # A recorded signal.
    RECORD = "'{scenario}' runs a record of {record}.{source}"
    LOG_BY_SPECTRUM = "'{scenario}' runs a random signal with the spectrum of its log.{source}"
    LOG_TOO_SLOW = (
        "In '{scenario}' the log reaches only {top:.4g} Hz, and the crossover is at "
        "{crossover:.4g} Hz. Any faster error is missing, or counts at a wrong frequency; log at "
        "the controller's rate."
    )
    ENCODER_IN_LOG = (
        "In '{scenario}' the encoder's rounding counts as noise in the log, although its steps are "
        "large beside the sensor's noise. To run the encoder itself, give the disturbance as a "
        'scenario with input = "disturbance".'
    )
    ON_RECORD = "In '{scenario}': {text}"
    RECORD_STARTS_WITH_STEP = (
        "The record of '{scenario}' starts at {first:.6g} and the loop at 0, so it begins with a "
        "step of that size. If that is an offset, subtract it from the values."
    )

    # The scenarios and the load step.
    SCENARIO_NOT_RUN = "'{scenario}' could not be run: {reason}."
    LINEAR_NOT_RUN = "'{scenario}' could not be run with the linear controller: {reason}."
    RECORD_PEAKS_MISSED = (
        "In '{scenario}' the record's narrowest peaks can fall between the time steps by "
        "{share:.0%} of its size; smooth it, or keep a margin of that much."
    )
    SIGNAL_LONGER_THAN_DATA = (
        "In '{scenario}' the signal lasts {length:.3g} s, and data from {first:.3g} Hz upward "
        "reach only {reach:.3g} s; measure from {hz:.2g} Hz, or shorten the signal."
    )
    SIGNAL_OUTSIDE_DATA = (
        "In '{scenario}' the signal goes beyond the data, which run from {first:.4g} to {last:.4g} "
        "Hz; measure over a wider range, or keep the signal within this one."
    )
    BAND_FINER_THAN_DATA = (
        "In '{scenario}' the band of {within:.3g} is finer than the data support: they and the "
        "model fitted to them disagree about the tail. Average more, or judge a scenario with "
        "within = {band:.3g}."
    )
    NOISE_FILLS_BAND = (
        "In '{scenario}' the sensor's noise and encoder alone move the error by {swing:.2g}, which "
        "fills the band of {within:.3g}. A settling time needs a wider band, set by 'within'."
    )
    DRAWS_NOT_RUN = "'{scenario}' was not tried with noise and a change of gain: {reason}."
    LIMIT_LOST_IN_DRAWS = (
        "In '{scenario}' the limit on the {figure} is kept only by the nominal loop. Of the "
        "standard draws, with ±3 % of gain and with sensor noise, {share:.0%} keep {limit}, and "
        "the ninth decile is {decile}."
    )
    WORSE_UNDER_NOISE = (
        "Under noise the design makes the error worse at {bands:bands}. With a sine of {hz:.3g} Hz "
        "and sensor noise of {noise:.0%} of its amplitude, the RMS error is {rise:.0%} higher than "
        "in the loop as given."
    )
    LOAD_STEP_NOT_RUN = (
        "It is not known whether the loop comes to rest under a load: the load step could not be "
        "run."
    )
    LOAD_STEP_TOO_SLOW = (
        "It is not known whether the loop comes to rest under a load: the load step settles too "
        "slowly to follow."
    )
    LOAD_STEP_FAILS = f"{_UNDER_LOAD}. {_SEE_LOAD_STEP}"
    LOAD_STEP_SWINGS = (
        _UNDER_LOAD + ": for a load of 1 the error keeps swinging, by {swing:.3g} from peak to "
        "peak. " + _SEE_LOAD_STEP
    )

    # The sample rate and the precision.
    RATE_ASSUMED = "No sample rate was given, so {rate:g} Hz is assumed; give your own."
    CORNER_ABOVE_EXPORT_NYQUIST = (
        _CORNER + " A design does so if you set sample_rate = {rate:.10g} under [loop]."
    )
    DAMPING_REDUCED = (
        "Sampling sharpens a pair of F's roots to a damping of {damping:.3g} in the z-plane, below "
        "min_damping, {limit:g}; raise the sample rate."
    )
    RATE_TOO_LOW = (
        "The sample rate is only {ratio:.3g} times the crossover at {hz:.4g} Hz. Only F is "
        "discrete in this check, and the rest of the controller will change too; raise the rate, "
        "or export with --controller to check it all."
    )
    HOLD_DESTABILISES = (
        "At this rate the hold delays by {hold_us:.4g} µs. Unless the plant's delay includes that "
        "already, the loop without resets is unstable; raise the sample rate."
    )
    BLOCK_RESAMPLED = (
        "{role} was given in discrete time at {own_rate:.10g} Hz. At {rate:.10g} Hz it is "
        "resampled by Tustin's rule, and its response near Nyquist changes."
    )
    BLOCKS_AT_OTHER_RATE = (
        "The controller has blocks that were given in discrete time at {own_rate:.10g} Hz, and "
        "this export is for {rate:.10g} Hz. Export at the blocks' rate, or with --controller, "
        "which resamples those blocks too."
    )
    CONTROLLER_DELAY = (
        "The delay of {delay_us:.4g} µs in pre and post is taken to be the machine's own. The rig "
        "has it, and the exported code does not add it again."
    )
    SINGLE_MISSES = "In single precision the controller misses a requirement; run it in double."
    SINGLE_UNSTABLE = "Single precision makes the controller unstable; run it in double."
    SINGLE_INEXACT = (
        "Single precision puts the controller off by up to {error:.3g%}; run it in double."
    )
    SINGLE_ROWS_UNSTABLE = "Single precision makes {filters} unstable; " + _KEEP_CORNERS
    SINGLE_ROWS_INEXACT = (
        "Single precision puts {filters} off by up to {error:.3g%}; " + _KEEP_CORNERS
    )

    # The rig.
    HOLD_ADDS_LAG = (
        "The hold delays by half a sample, which is {lag_us:.4g} µs more than the loop's whole "
        "delay. The run has that much more lag than the design."
    )
    FITTED_MODEL = (
        "The run uses a model of {poles} poles fitted to the data, and {misfit:.2g%} away from "
        "them; its figures are uncertain by a few times that share."
    )
    TRANSIENT_TOO_LONG = (
        "The slowest transient lasts about {transient:.3g} s and the run allows {allowed:.3g} s "
        "for it, so some may remain; a lower sample rate allows more."
    )
    LIMITS_EXCLUDE_ZERO = (
        "The limits exclude zero, and a run starts from rest, so the actuator starts at {start:g}. "
        "If the plant's model is for the deviation from an operating point, run it with the limits "
        "less the actuator's value there."
    )

    # A test run on the rig.
    OTHER_PLANTS_NOT_RUN = (
        "Only the first of the {count} plants and corners is run; 'synth export --controller' runs "
        "them all."
    )
    SIGNAL_ALIASED = (
        "The signal reaches {hz:g} Hz, and what lies above {nyquist:g} Hz is run as its alias; "
        "raise the sample rate."
    )
    RUN_UNSTABLE = (
        "The run '{label}' {outcome}: the sampled linear loop is unstable. Raise the sample rate, "
        "or add phase lead."
    )
    RUN_DIVERGES_AT_LIMITS = "The run '{label}' diverges; widen the limits, or lower the amplitude."
    RUN_DIVERGES = (
        "The run '{label}' diverges, although the loop is stable without resets. Retune the "
        "controller, for example with gamma nearer to 1."
    )
    RUN_UNSTEADY = (
        "In the run '{label}' the RMS error changes by over 5 % within the window; measure more "
        "periods."
    )
    NOISE_EXCEEDS_BAND = (
        "The sensor's noise and encoder alone keep the error outside its band; widen 'within'."
    )
    LIMITS_BLOCK_TARGET = "The limits can keep the loop from its final value; lower the amplitude."

    # The whole controller on the rig.
    NOT_JUDGED_ON_RIG = (
        "The sampled controller was not run under sines, so σ₂ is for the continuous loop alone, "
        "and 'synth export --controller' will refuse it. {reason}"
    )
    RUN_ON_RIG = "Simulated in the sampled loop{with_plant}: {runs}."
    NOT_RUN_ON_RIG = "'{scenario}' was not run on the rig: {reason}."
    TOO_SLOW_FOR_RIG = (
        "In '{scenario}' the sampled loop has not settled within the {seconds:.3g} s that the rig "
        "can follow at this rate, so it is not known whether it comes to rest."
    )
    LOAD_STEP_FAILS_ON_RIG = f"On the sampled rig: {_UNDER_LOAD}. {_SEE_LOAD_STEP}"
    BAND_BELOW_RIG = (
        "At this rate the rig cannot run sines below {lowest:.3g} Hz, so from {low:g} Hz up to "
        "there σ₂ is known for the continuous loop alone."
    )
    WORST_SINE_NOT_RUN = (
        "The continuous loop comes nearest to the bound at {hz:.4g} Hz, and at this sample rate "
        "the rig runs only from {lowest:.3g} to {highest:.4g} Hz."
    )
    RUNS_SCATTER = (
        "The sampled loop does not repeat itself near its worst frequencies, and its σ₂ changes by "
        "{scatter:.2g%} of itself from run to run, which is more than is left to the bound. "
        + _MORE_MARGIN
    )
    MODEL_HIDES_MISS = (
        "The rig runs a model that is {misfit:.2g%} away from the data of {name}. If sampling "
        "costs as much on the data as on that model, σ₂ is {utilisation:.3g} times the bound. "
        + _MORE_MARGIN
    )
    SATURATION_NEVER_RESTS = _SATURATES + " To see it, run '{command}'."
    SATURATION_NEVER_RESTS_WITH = "With {plant}: " + _SATURATES
    SATURATION_RUN_WITH_OTHER_LIMITS = (
        "The limits are not on both sides of zero, so the steps that saturate the actuator were "
        "run with limits of ±1 instead; list a scenario that is as large as your moves."
    )
    ROWS_LACK_ANTI_WINDUP = (
        "The rows pre and post are plain biquads, without the anti-windup. This controller has "
        "slow poles that need it: a drive that only holds its integrator may never recover from "
        "saturation."
    )

    # The folder that an export was made from.
    PROBLEM_FILE_CHANGED = (
        "{path} no longer matches the result beside it, and differs in: {changes}. This export is "
        "of the result. To export what the file states, first run '{command}'."
    )
    PROBLEM_FILE_UNREADABLE = (
        "This export is of the result, and it is not known whether {path} still matches that. "
        "{reason}"
    )

    # The encoder.
    OTHER_CROSSING_GAINS = (
        'With this encoder, crossing = "{crossing}" under [reset] lowers the {figure} in '
        "'{scenario}' from {now} to {then}. With it the result {outcome}."
    )

    # A tuning.
    FORCE_ASSUMED = (
        "No goal was given, so it is the RMS error under '{name}': a random force at the plant's "
        "input, flat from {low:g} to {corner:g} Hz and then falling as 1/f² up to {high:g} Hz. To "
        'state yours, add a [[scenario]], and goal = "NAME:rms_error" under [design].'
    )
    GOAL_ASSUMED = (
        "No goal was given, so it is the RMS error in '{name}'. To state another, write goal = "
        '"NAME:FIGURE" under [design].'
    )
    LEFT_OUT_OF_SEARCH = (
        "The search has no estimate of the {figure}, so it did not try to keep that limit. The "
        "verdict includes it."
    )
    FUNCTIONS_NOT_SAVED = (
        "A saved result holds no functions, so these figures are as they were saved and cannot be "
        "judged again: {figures}."
    )
    CONSTRAINTS_NOT_JUDGED = (
        "This verdict leaves out {names}, since a saved result holds no functions. To include "
        "them, give the constraints to synth.verify as subject_to, and go on with its result."
    )
    GAIN_WITHOUT_F = (
        "The design has a trigger filter and no F, so design.gain is 1 at every frequency in your "
        "functions."
    )
    TUNED_AT_ASSUMED_RATE = (
        "No sample rate was given, so {rate:g} Hz is assumed, and the controller is for that rate "
        "alone. State yours as sample_rate under [loop], and tune again before you use it."
    )
    HOLD_ADDED = (
        "The model lacks the hold's half sample, so it gets delay = {delay:g} under [loop]."
    )
    NOISE_ASSUMED = (
        "No sensor was given, so noise of {noise:g} RMS is assumed; whether resets pay depends on "
        "it. State yours as noise under [sensor]."
    )
    BOUND_ASSUMED = (
        "No bound was given, so σ₂ is held to {bound:.0%} from {low:g} to {high:g} Hz. State yours "
        "as sigma2_max and band under [spec]."
    )
    BAND_ASSUMED = (
        "No band was given, so the bound on σ₂ holds from {low:g} to {high:g} Hz. State yours as "
        "band under [spec]."
    )
    STEP_ASSUMED = (
        "No step that settles was given, so '{name}', of {size:g}, must come within {share:.0%} as "
        'soon as with your controller. To state yours, add a [[scenario]] with signal = "step".'
    )
    NO_TOLERANCE = (
        "No tolerance was given, so the limits hold for this plant alone. State how far its gain, "
        "delay and frequency can drift under [tolerance]."
    )
    LEAD_NEEDS_THIS_NOISE = (
        "The reset controller's lead depends on the sensor: with {factor:g} times its noise, the "
        "goal is {reset} against the linear controller's {linear}. Measure the noise."
    )
    LEAD_WITHOUT_NOISE = (
        "The sensor is stated as perfect. Noise makes extra resets, and can take the reset "
        "controller's lead away. Measure it, and state it as noise under [sensor]."
    )
    ONLY_LINEAR_IS_TUNED = (
        "Both controllers are built on linear. The loop's own pre, post and reset element are not "
        "used."
    )

    def sentence(self, facts: dict[str, Any], *, brief: bool = False) -> str:
        """The sentence with its `facts`. A `brief` one sums up a long list of bands."""
        return _Formatter(brief).vformat(self.value, (), facts)


class _Formatter(string.Formatter):
    """Adds the formats "bands", and ".2g%" and the like for a fraction in per cent."""

    def __init__(self, brief: bool) -> None:
        self.brief = brief

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "bands":
            return self._bands(value)
        if format_spec.endswith("g%"):
            return f"{100 * value:{format_spec[:-1]}} %"
        if format_spec.endswith("%"):
            return format(value, format_spec).replace("%", " %")
        return format(value, format_spec)

    def _bands(self, bands: Sequence[tuple[float, float]]) -> str:
        if self.brief and len(bands) > _MOST_BANDS_IF_BRIEF:
            return f"{len(bands)} places between {bands[0][0]:.4g} and {bands[-1][1]:.4g} Hz"
        distinct_ends = [dict.fromkeys(f"{hz:.4g}" for hz in band) for band in bands]
        return ", ".join(" to ".join(ends) for ends in distinct_ends) + " Hz"
