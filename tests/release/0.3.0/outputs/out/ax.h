/*
 * Controller for: Spider stage (stand-in plant), CgLp + PID
 * Written by synth 0.3.0: Tustin at 10000 Hz.
 * Specification met. In double precision sigma2 peaks at 8.134 % (31.87 Hz) on the sampled
 *   rig.
 * Warning: Under noise the design makes the error worse at 25 Hz. With a sine of 25 Hz and
 *   sensor noise of 10 % of its amplitude, the RMS error is 10 % higher than in the loop as
 *   given.
 *
 * Clear one ax_controller, and once a sample compute the actuator's signal from the error:
 *
 *     static ax_controller state;
 *     ax_controller_clear(&state);
 *     u = ax_controller_step(&state, reference - position);
 *
 * To take over from a running controller, call ax_controller_start(&state, error, u) in place
 * of the clear. ax_controller_check() returns 0 if this target reproduces the test vector.
 *
 * An input that is NaN or infinite is left out, and the last output is held. After an overflow the
 * state is cleared. Either adds one to the state's `faults`, which you should watch.
 *
 * The arithmetic is in double precision unless AX_SINGLE_PRECISION is defined before
 * this file is included. Constants end in L, so that no compiler option takes them for floats.
 */
#if defined(AX_SYNTH_H) && AX_SYNTH_H + 0 != 0x74c29a5
#error "Two different headers are named ax; export each with a --name of its own."
#endif

#ifndef AX_SYNTH_H
#define AX_SYNTH_H 0x74c29a5

#define AX_SAMPLE_RATE_HZ ((double)10000.0L)

#ifdef AX_SINGLE_PRECISION
#define AX_SPECIFICATION_MET 1
#define AX_TINY 1e-30f
typedef float ax_real;
#else
#define AX_SPECIFICATION_MET 1
#define AX_TINY ((double)1e-200L)
typedef double ax_real;
#endif

/* Such a state is set to zero. It would end as a subnormal number, which is slow to work with. */
static inline int ax_is_tiny(ax_real value)
{
    return (value < AX_TINY) & (value > -AX_TINY); /* && would branch on the sign */
}

/*
 * By the bits, since -ffast-math removes isfinite() and every other test for NaN. In IEEE 754, NaN
 * and infinity have all bits of the exponent set, and those are the bits of 1 and of 2 together.
 */
static inline int ax_is_finite(ax_real value)
{
    typedef union {
        ax_real number;
        unsigned words[sizeof(ax_real) / sizeof(unsigned)];
    } bits;
    static const bits one = {1}, two = {2};
    volatile bits given;
    unsigned unset = 0;

    given.number = value;
    for (unsigned i = 0; i < sizeof value / sizeof(unsigned); ++i) {
        unset |= (one.words[i] | two.words[i]) & ~given.words[i];
    }
    return unset != 0;
}

/* The count stops at its highest value, so that it never reads as zero again. */
static inline unsigned long ax_one_more(unsigned long faults)
{
    return faults + 1 == 0 ? faults : faults + 1;
}

/*
 * ---- The whole controller ----
 *
 *     error -> pre -> F -> [ reset element + parallel ] -> 1/F -> post -> limits -> actuator
 *                       '-> trigger
 */

/* The actuator's limits. Define either before this file is included to set your own. */
#ifndef AX_ACTUATOR_MIN
#define AX_ACTUATOR_MIN ((double)-100.0L)
#endif
#ifndef AX_ACTUATOR_MAX
#define AX_ACTUATOR_MAX ((double)100.0L)
#endif

#define AX_CONTROLLER_SECTIONS 6
#define AX_CONTROLLER_ORDER 1 /* of the reset element */
#define AX_CONTROLLER_STATES (2 * AX_CONTROLLER_SECTIONS + AX_CONTROLLER_ORDER)

typedef struct {
    ax_real x[AX_CONTROLLER_STATES]; /* two for each section, then the element's */
    ax_real carry[AX_CONTROLLER_STATES]; /* what rounding has kept out of x so far */
    ax_real trigger, output; /* in the previous sample; the output before the limits */
    unsigned long faults; /* unusable errors and overflows since the last clear or start */
} ax_controller;

/*
 * A section is (b0 + b1/d + b2/d^2) / (1 + a1/d + a2/d^2) with d = z - 1. Unlike powers of 1/z,
 * this keeps integrators exact and slow poles accurate in single precision.
 */
static const struct {
    ax_real b0, b1, b2, a1, a2;
} ax_controller_sections[AX_CONTROLLER_SECTIONS] = {
    /* 0, F: zeros at 27.605 Hz with damping 0.05, poles at 27.605 Hz with damping 0.106 */
    {(ax_real)0.9990283240583657L, (ax_real)0.002031437423306933L, (ax_real)0.00030026871959400116L,
     (ax_real)0.00397478930657528L, (ax_real)0.00030026871959400116L},
    /* 1, 1/F: zeros at 27.605 Hz with damping 0.106, poles at 27.605 Hz with damping 0.05 */
    {(ax_real)1.000972621014074L, (ax_real)0.003978655270181372L, (ax_real)0.00030056076726054737L,
     (ax_real)0.0020334132420336175L, (ax_real)0.00030056076726054737L},
    /* 2, post: pole at 423 Hz */
    {(ax_real)1.7198342430867364L, (ax_real)3.4396684861734728L, (ax_real)0.0L,
     (ax_real)0.23460255317815173L, (ax_real)0.0L},
    /* 3, post: zero at 80 Hz, pole at 350 Hz */
    {(ax_real)4.040661775627326L, (ax_real)0.1981263551838066L, (ax_real)0.0L,
     (ax_real)0.1981263551838066L, (ax_real)0.0L},
    /* 4, post: zero at 46.51 Hz, pole at 300 Hz */
    {(ax_real)5.980796725816088L, (ax_real)0.17226039908709379L, (ax_real)0.0L,
     (ax_real)0.17226039908709379L, (ax_real)0.0L},
    /* 5, post: zero at 33.33 Hz, pole at 0 Hz */
    {(ax_real)1.0104709283144149L, (ax_real)0.02094185662882956L, (ax_real)0.0L,
     (ax_real)0.0L, (ax_real)0.0L},
};

/* The reset element by the trapezoidal rule, with an entry for each of its states. */
static const struct {
    ax_real growth[AX_CONTROLLER_ORDER], drive, c, gamma;
} ax_controller_element[AX_CONTROLLER_ORDER] = {
    { {(ax_real)-0.030572769157425937L},
     (ax_real)4.923568077106436e-05L, (ax_real)310.473712139606L, (ax_real)0.0L},
};
static const ax_real ax_controller_feedthrough = (ax_real)0.2962962962962963L;

/* For a state that integrates, the sign with which it moves the actuator. */
static const ax_real ax_controller_winding[AX_CONTROLLER_STATES] = {
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0,
};

/* At rest, each state and last the trigger are these factors on the error and on the actuator. */
static const ax_real ax_controller_resting[AX_CONTROLLER_STATES + 1][2] = {
    {(ax_real)0.0009716759416318579L, (ax_real)0.0L},
    {(ax_real)0.0019433518832683264L, (ax_real)0.0L},
    {(ax_real)-0.0012608050182463411L, (ax_real)0.0L},
    {(ax_real)-0.0025216100364878436L, (ax_real)0.0L},
    {(ax_real)16.77647182910201L, (ax_real)0.0L},
    {(ax_real)0.0L, (ax_real)0.0L},
    {(ax_real)-57.790472862043124L, (ax_real)0.0L},
    {(ax_real)0.0L, (ax_real)0.0L},
    {(ax_real)-94.6644576920241L, (ax_real)0.0L},
    {(ax_real)0.0L, (ax_real)0.0L},
    {(ax_real)-19.204895864680573L, (ax_real)1.0L},
    {(ax_real)0.0L, (ax_real)0.0L},
    {(ax_real)0.003171648925234961L, (ax_real)0.0L},
    {(ax_real)0.9999999999999976L, (ax_real)0.0L},
};

/* An error this large is no measurement but a corrupt sample. */
static inline int ax_controller_is_usable(ax_real error)
{
    const ax_real largest = (ax_real)32821966309.68805L;
    return ax_is_finite(error) && error < largest && error > -largest;
}

static inline ax_real ax_controller_limited(ax_real out)
{
#ifdef AX_ACTUATOR_MAX
    if (out > (ax_real)(AX_ACTUATOR_MAX)) {
        return (ax_real)(AX_ACTUATOR_MAX);
    }
#endif
#ifdef AX_ACTUATOR_MIN
    if (out < (ax_real)(AX_ACTUATOR_MIN)) {
        return (ax_real)(AX_ACTUATOR_MIN);
    }
#endif
    return out;
}

static inline void ax_controller_clear(ax_controller *state)
{
    for (int i = 0; i < AX_CONTROLLER_STATES; ++i) {
        state->x[i] = state->carry[i] = 0;
    }
    state->trigger = state->output = 0;
    state->faults = 0;
}

/*
 * Puts the controller at rest such that a step with this error returns this actuator's signal,
 * within the limits. An unusable argument is a fault, and is taken as zero.
 */
static inline void ax_controller_start(ax_controller *state, ax_real error, ax_real actuator)
{
    const ax_real (*resting)[2] = ax_controller_resting;

    ax_controller_clear(state);
    if (!ax_controller_is_usable(error)) {
        error = 0;
        ++state->faults;
    }
    if (!ax_is_finite(actuator)) {
        actuator = 0;
        ++state->faults;
    }
    state->output = actuator = ax_controller_limited(actuator);
    for (int i = 0; i < AX_CONTROLLER_STATES; ++i) {
        state->x[i] = resting[i][0] * error + resting[i][1] * actuator;
    }
    state->trigger = resting[AX_CONTROLLER_STATES][0] * error + resting[AX_CONTROLLER_STATES][1] * actuator;
}

/* Passes a signal through the sections from first to before end, and notes their changes. */
static inline ax_real ax_controller_cascade(
    const ax_controller *state, ax_real change[], int first, int end, ax_real in)
{
    for (int i = first; i < end; ++i) {
        const ax_real out = ax_controller_sections[i].b0 * in + state->x[2 * i];
        change[2 * i] = ax_controller_sections[i].b1 * in
            - ax_controller_sections[i].a1 * out + state->x[2 * i + 1];
        change[2 * i + 1] = ax_controller_sections[i].b2 * in
            - ax_controller_sections[i].a2 * out;
        in = out;
    }
    return in;
}

/* The element's output. It resets first if the trigger has reached or passed zero. */
static inline ax_real ax_controller_reset_element(
    ax_controller *state, ax_real change[], ax_real trigger, ax_real in)
{
    const int first = 2 * AX_CONTROLLER_SECTIONS;
    const int resets = (state->trigger > 0 && trigger <= 0) || (state->trigger < 0 && trigger >= 0);
    ax_real own[AX_CONTROLLER_ORDER];
    ax_real out = ax_controller_feedthrough * in;

    state->trigger = trigger;
    for (int i = 0; i < AX_CONTROLLER_ORDER; ++i) {
        own[i] = state->x[first + i] + ax_controller_element[i].drive * in;
        if (resets) {
            const ax_real kept = ax_controller_element[i].gamma * own[i];
            state->x[first + i] += kept - own[i];
            own[i] = kept;
        }
        out += ax_controller_element[i].c * own[i];
    }
    for (int i = 0; i < AX_CONTROLLER_ORDER; ++i) {
        change[first + i] = ax_controller_element[i].drive * (in + in);
        for (int j = 0; j < AX_CONTROLLER_ORDER; ++j) {
            change[first + i] += ax_controller_element[i].growth[j] * own[j];
        }
    }
    return out;
}

/*
 * Applies the changes, but none that would wind an integrator further beyond a limit. Returns the
 * sum of the states, which is finite only if they all are.
 */
static inline ax_real ax_controller_advance(
    ax_controller *state, const ax_real change[], ax_real beyond)
{
    ax_real total = 0;

    for (int i = 0; i < AX_CONTROLLER_STATES; ++i) {
        if (!(beyond * ax_controller_winding[i] * change[i] > 0)) {
            /* Kahan's sum. The volatiles keep an optimiser from cancelling it. */
            const ax_real due = change[i] + state->carry[i];
            volatile ax_real after = state->x[i] + due;
            volatile ax_real moved = after - state->x[i];
            state->carry[i] = due - moved;
            state->x[i] = after;
            if (ax_is_tiny(state->x[i])) {
                state->x[i] = state->carry[i] = 0;
            }
        }
        total += state->x[i];
    }
    return total;
}

/* One sample: the actuator's signal, finite and within the limits whatever the error is. */
static inline ax_real ax_controller_step(ax_controller *state, ax_real error)
{
    ax_real change[AX_CONTROLLER_STATES];
    ax_real in = error, trigger, out, limited, total;

    if (!ax_controller_is_usable(error)) {
        state->faults = ax_one_more(state->faults);
        return ax_controller_limited(state->output);
    }
    in = ax_controller_cascade(state, change, 0, 1, in); /* F */
    trigger = in;
    out = ax_controller_reset_element(state, change, trigger, in);
    out = ax_controller_cascade(state, change, 1, 2, out); /* 1/F */
    out = ax_controller_cascade(state, change, 2, 6, out); /* post */
    limited = ax_controller_limited(out);
    total = out + ax_controller_advance(state, change, (ax_real)((out > limited) - (out < limited)));
    state->output = out;
    if (!ax_is_finite(total)) { /* an overflow, after which the states mean nothing */
        const unsigned long faults = state->faults;
        ax_controller_clear(state);
        state->faults = ax_one_more(faults);
        return ax_controller_limited(0);
    }
    return limited;
}

/* From rest, each error gives the actuator's signal beside it, with the exported limits. */
#define AX_CONTROLLER_TEST_SAMPLES 126
#ifdef AX_SINGLE_PRECISION
#define AX_CONTROLLER_TEST_TOLERANCE 1.00e-02f
#else
#define AX_CONTROLLER_TEST_TOLERANCE ((double)1.00e-07L)
#endif

static const ax_real ax_controller_test_vector[AX_CONTROLLER_TEST_SAMPLES][2] = {
    {(ax_real)0.13671875L, (ax_real)1.789053569976628L},
    {(ax_real)0.26953125L, (ax_real)6.371929835655476L},
    {(ax_real)0.36328125L, (ax_real)11.985172690583404L},
    {(ax_real)0.41796875L, (ax_real)17.044024420164508L},
    {(ax_real)0.43359375L, (ax_real)20.590646168769513L},
    {(ax_real)0.41796875L, (ax_real)22.191162177675032L},
    {(ax_real)0.37890625L, (ax_real)21.85163877023528L},
    {(ax_real)0.35546875L, (ax_real)20.256658864677778L},
    {(ax_real)0.36328125L, (ax_real)18.588762814542235L},
    {(ax_real)0.39453125L, (ax_real)17.68509187728715L},
    {(ax_real)0.46484375L, (ax_real)18.139028941603517L},
    {(ax_real)0.54296875L, (ax_real)20.067040530045414L},
    {(ax_real)0.60546875L, (ax_real)22.776117324353876L},
    {(ax_real)0.62109375L, (ax_real)25.09490310719594L},
    {(ax_real)0.58203125L, (ax_real)25.799198308448823L},
    {(ax_real)0.46484375L, (ax_real)23.774275739511644L},
    {(ax_real)0.27734375L, (ax_real)18.21195350839045L},
    {(ax_real)0.05859375L, (ax_real)9.334207521602996L},
    {(ax_real)-0.17578125L, (ax_real)-8.771256595130726L},
    {(ax_real)-0.37890625L, (ax_real)-30.9618361829238L},
    {(ax_real)-0.52734375L, (ax_real)-46.2581114683153L},
    {(ax_real)-0.60546875L, (ax_real)-55.39951741616816L},
    {(ax_real)-0.61328125L, (ax_real)-58.85613749317275L},
    {(ax_real)-0.58203125L, (ax_real)-57.515715268472725L},
    {(ax_real)-0.54296875L, (ax_real)-52.894808356667376L},
    {(ax_real)-0.51953125L, (ax_real)-46.740244022419304L},
    {(ax_real)-0.54296875L, (ax_real)-40.87843285612265L},
    {(ax_real)-0.62109375L, (ax_real)-36.91816392976167L},
    {(ax_real)-0.73828125L, (ax_real)-35.66763209385616L},
    {(ax_real)-0.86328125L, (ax_real)-36.90338342629229L},
    {(ax_real)-0.96484375L, (ax_real)-39.56916127733716L},
    {(ax_real)-0.98828125L, (ax_real)-41.82495877223488L},
    {(ax_real)-0.91796875L, (ax_real)-41.61249691666377L},
    {(ax_real)-0.73828125L, (ax_real)-37.31769187394224L},
    {(ax_real)-0.47265625L, (ax_real)-28.164265584816246L},
    {(ax_real)-0.16015625L, (ax_real)-14.631985399521465L},
    {(ax_real)0.16015625L, (ax_real)12.683499788388518L},
    {(ax_real)0.43359375L, (ax_real)45.78970533535175L},
    {(ax_real)0.62109375L, (ax_real)67.67054335582687L},
    {(ax_real)0.71484375L, (ax_real)79.90618367126521L},
    {(ax_real)0.73046875L, (ax_real)83.91638533194775L},
    {(ax_real)0.69140625L, (ax_real)81.36323500931593L},
    {(ax_real)0.65234375L, (ax_real)74.49973772378193L},
    {(ax_real)0.64453125L, (ax_real)65.96229364309569L},
    {(ax_real)0.70703125L, (ax_real)58.326758925412165L},
    {(ax_real)0.83984375L, (ax_real)53.63497822580427L},
    {(ax_real)1.02734375L, (ax_real)52.81634531065352L},
    {(ax_real)1.21484375L, (ax_real)55.36870539889023L},
    {(ax_real)1.34765625L, (ax_real)59.413639535102696L},
    {(ax_real)1.38671875L, (ax_real)62.49133418264368L},
    {(ax_real)1.28515625L, (ax_real)61.96917385440055L},
    {(ax_real)1.05859375L, (ax_real)55.910028847209695L},
    {(ax_real)0.70703125L, (ax_real)43.48226690380628L},
    {(ax_real)0.30859375L, (ax_real)25.37851304365131L},
    {(ax_real)-0.08984375L, (ax_real)-10.748176468753469L},
    {(ax_real)-0.42578125L, (ax_real)-54.21940495577907L},
    {(ax_real)-0.65234375L, (ax_real)-82.44648133754937L},
    {(ax_real)-0.76171875L, (ax_real)-97.830383882069L},
    {(ax_real)-0.76953125L, (ax_real)-100.0L},
    {(ax_real)-0.73828125L, (ax_real)-96.57802946189561L},
    {(ax_real)-0.70703125L, (ax_real)-88.05124380104634L},
    {(ax_real)-0.73046875L, (ax_real)-77.9251358154853L},
    {(ax_real)-0.84765625L, (ax_real)-69.51024767377301L},
    {(ax_real)-1.05859375L, (ax_real)-65.26770161848226L},
    {(ax_real)-1.31640625L, (ax_real)-65.9290877358146L},
    {(ax_real)-1.57421875L, (ax_real)-70.52190893867314L},
    {(ax_real)-1.76171875L, (ax_real)-76.75062333559686L},
    {(ax_real)-1.80859375L, (ax_real)-81.27612708644506L},
    {(ax_real)-1.68359375L, (ax_real)-80.73741202563903L},
    {(ax_real)-1.39453125L, (ax_real)-72.89296673579075L},
    {(ax_real)-0.98046875L, (ax_real)-57.18524980832594L},
    {(ax_real)-0.49609375L, (ax_real)-34.72454103607244L},
    {(ax_real)-0.02734375L, (ax_real)-8.221787133961644L},
    {(ax_real)0.35546875L, (ax_real)36.05797753975469L},
    {(ax_real)0.60546875L, (ax_real)84.87774129672965L},
    {(ax_real)0.72265625L, (ax_real)100.0L},
    {(ax_real)0.73828125L, (ax_real)100.0L},
    {(ax_real)0.70703125L, (ax_real)100.0L},
    {(ax_real)0.69140625L, (ax_real)100.0L},
    {(ax_real)0.76953125L, (ax_real)91.21972963186634L},
    {(ax_real)0.95703125L, (ax_real)82.65521226029759L},
    {(ax_real)1.25390625L, (ax_real)79.14590502408095L},
    {(ax_real)1.60546875L, (ax_real)81.48323661935022L},
    {(ax_real)1.94140625L, (ax_real)88.28350289519878L},
    {(ax_real)2.17578125L, (ax_real)96.46071929427303L},
    {(ax_real)2.23828125L, (ax_real)100.0L},
    {(ax_real)2.09765625L, (ax_real)99.02132378692843L},
    {(ax_real)1.75390625L, (ax_real)89.15590880596123L},
    {(ax_real)1.26953125L, (ax_real)69.82037549772124L},
    {(ax_real)0.71484375L, (ax_real)42.7165955870774L},
    {(ax_real)0.19140625L, (ax_real)11.35441750249383L},
    {(ax_real)-0.23046875L, (ax_real)-40.60442173115829L},
    {(ax_real)-0.49609375L, (ax_real)-97.652815838428L},
    {(ax_real)-0.61328125L, (ax_real)-100.0L},
    {(ax_real)-0.62109375L, (ax_real)-100.0L},
    {(ax_real)-0.59765625L, (ax_real)-100.0L},
    {(ax_real)-0.62109375L, (ax_real)-100.0L},
    {(ax_real)-0.75390625L, (ax_real)-100.0L},
    {(ax_real)-1.02734375L, (ax_real)-97.00127970601655L},
    {(ax_real)-1.42578125L, (ax_real)-95.6906094381321L},
    {(ax_real)-1.87890625L, (ax_real)-100.0L},
    {(ax_real)-2.30078125L, (ax_real)-100.0L},
    {(ax_real)-2.58984375L, (ax_real)-100.0L},
    {(ax_real)-2.67578125L, (ax_real)-100.0L},
    {(ax_real)-2.51171875L, (ax_real)-100.0L},
    {(ax_real)-2.12890625L, (ax_real)-100.0L},
    {(ax_real)-1.58203125L, (ax_real)-82.26205225863774L},
    {(ax_real)-0.97265625L, (ax_real)-51.18545497180904L},
    {(ax_real)-0.40234375L, (ax_real)-15.623344903724467L},
    {(ax_real)0.04296875L, (ax_real)43.347607086056776L},
    {(ax_real)0.30859375L, (ax_real)100.0L},
    {(ax_real)0.41796875L, (ax_real)100.0L},
    {(ax_real)0.42578125L, (ax_real)100.0L},
    {(ax_real)0.41015625L, (ax_real)100.0L},
    {(ax_real)0.47265625L, (ax_real)100.0L},
    {(ax_real)0.68359375L, (ax_real)100.0L},
    {(ax_real)1.05078125L, (ax_real)100.0L},
    {(ax_real)1.56640625L, (ax_real)100.0L},
    {(ax_real)2.12890625L, (ax_real)100.0L},
    {(ax_real)2.64453125L, (ax_real)100.0L},
    {(ax_real)2.99609375L, (ax_real)100.0L},
    {(ax_real)3.09765625L, (ax_real)100.0L},
    {(ax_real)2.91796875L, (ax_real)100.0L},
    {(ax_real)2.49609375L, (ax_real)100.0L},
    {(ax_real)1.89453125L, (ax_real)100.0L},
    {(ax_real)1.24609375L, (ax_real)65.10870419524173L},
};

/*
 * 0 if the test vector is reproduced; else the number, from 1, of the first sample that is not.
 * -1 if this target's double is no more precise than a float: define AX_SINGLE_PRECISION.
 */
static inline int ax_controller_check(void)
{
    ax_controller state;

#ifndef AX_SINGLE_PRECISION
    volatile double above_one = (double)1.000000000001L;
    if (!(above_one > 1)) {
        return -1;
    }
#endif
    ax_controller_clear(&state);
    for (int k = 0; k < AX_CONTROLLER_TEST_SAMPLES; ++k) {
        const ax_real *row = ax_controller_test_vector[k];
        const ax_real miss = ax_controller_step(&state, row[0]) - row[1];
        if (!(miss <= AX_CONTROLLER_TEST_TOLERANCE && -miss <= AX_CONTROLLER_TEST_TOLERANCE)) {
            return k + 1;
        }
    }
    return 0;
}

/* ---- The filters alone, for a controller of your own. The one above does not use them. ---- */

#define AX_SECTIONS 1

typedef struct {
    ax_real z[AX_SECTIONS][2];
    ax_real output; /* in the previous sample */
    unsigned long faults; /* unusable inputs and overflows since the last clear */
} ax_state;

/* A row is b0, b1, b2, 1, a1, a2. */
static const ax_real ax_sos[AX_SECTIONS][6] = {
    {
        (ax_real)0.9990283240583656L, (ax_real)-1.9960252106934242L, (ax_real)0.9972971553546527L,
        (ax_real)1.0L, (ax_real)-1.9960252106934249L, (ax_real)0.9963254794130187L,
    },
};

static const ax_real ax_sos_inverse[AX_SECTIONS][6] = {
    {
        (ax_real)1.0009726210140741L, (ax_real)-1.997966586757967L, (ax_real)0.9972945265111532L,
        (ax_real)1.0L, (ax_real)-1.9979665867579663L, (ax_real)0.9982671475252269L,
    },
};

static inline void ax_clear(ax_state *state)
{
    for (int i = 0; i < AX_SECTIONS; ++i) {
        state->z[i][0] = state->z[i][1] = 0;
    }
    state->output = 0;
    state->faults = 0;
}

/* Transposed direct form II. */
static inline ax_real ax_biquad(
    const ax_real row[6], ax_real z[2], ax_real x)
{
    const ax_real y = row[0] * x + z[0];
    z[0] = row[1] * x - row[4] * y + z[1];
    z[1] = row[2] * x - row[5] * y;
    if (ax_is_tiny(z[0]) && ax_is_tiny(z[1])) {
        z[0] = z[1] = 0;
    }
    return y;
}

/* One sample of these sections in series. The result is finite, whatever x is. */
static inline ax_real ax_guarded(
    const ax_real sos[][6], int sections, ax_real z[][2],
    ax_real *output, unsigned long *faults, ax_real x)
{
    ax_real total = 0;

    if (!ax_is_finite(x)) {
        *faults = ax_one_more(*faults);
        return *output;
    }
    for (int i = 0; i < sections; ++i) {
        x = ax_biquad(sos[i], z[i], x);
        total += x + z[i][0] + z[i][1];
    }
    if (!ax_is_finite(total)) {
        for (int i = 0; i < sections; ++i) {
            z[i][0] = z[i][1] = 0;
        }
        *faults = ax_one_more(*faults);
        x = 0;
    }
    return *output = x;
}

static inline ax_real ax_cascade(
    const ax_real sos[][6], ax_state *state, ax_real x)
{
    return ax_guarded(sos, AX_SECTIONS, state->z, &state->output, &state->faults, x);
}

/* One sample of F. */
static inline ax_real ax_step(
    ax_state *state, ax_real x)
{
    return ax_cascade(ax_sos, state, x);
}

/* One sample of 1/F. */
static inline ax_real ax_inverse_step(
    ax_state *state, ax_real x)
{
    return ax_cascade(ax_sos_inverse, state, x);
}

#endif
