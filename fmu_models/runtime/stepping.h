/* From one communication point to the next: step control, switches, and knowing when to stop. */

enum {
    CHATTER_CROSSINGS = 200,  /* so many crossings within a nanosecond are chattering */
    TRIALS_PER_CHECK = 50000, /* these must cover ... */
    CHECKS_PER_CALL = 400,    /* ... one in so many parts of the call */
};

/* No step that is longer than the resolution may cross a switch: it is approached by halving. */
typedef struct {
    double finest, resolution;
    double distance; /* within which a switch lies ahead, or infinity */
    int target;      /* that switch */
    int halvings;
    bool try_whole;  /* the next step goes the whole distance */
    double crossings_since;
    int crossings;
} Approach;

static inline void begin_step(Instance *m) {
    memcpy(m->start, m->now.v + STATES, sizeof(double) * N_STATES);
    memcpy(m->slopes[0], m->now.v + RATES, sizeof(double) * N_STATES);
    if (N_GUESSES > 0) memcpy(m->start_values, m->now.v, sizeof m->start_values);
    note_sides(m);
    for (int k = 0; k < N_SWITCHES; k++) m->clearances[0][k] = clearance(m, k);
}

/* A trial that went astray may have left a loop on another of its solutions. */
static inline void forget_trial(Instance *m) {
    if (N_GUESSES > 0) memcpy(m->now.v, m->start_values, sizeof m->start_values);
}

static void return_to_start(Instance *m, double t) {
    forget_trial(m);
    m->now.v[TIME] = t;
    memcpy(m->now.v + STATES, m->start, sizeof(double) * N_STATES);
    m->now.freshness = STALE;
}

static NOINLINE fmi2Status fail_stalled(Instance *m, double t, double error) {
    int worst = 0;
    if (isnan(error) && (check_finite(m, RATES, N_STATES) || check_finite(m, STATES, N_STATES))) {
        return_to_start(m, t);
        return fmi2Error;
    }
    for (int i = 1; i < N_STATES; i++)
        if (relative_error(m, i, m->slopes[0][i]) > relative_error(m, worst, m->slopes[0][worst]))
            worst = i;
    return_to_start(m, t);
    return fail(m, "at t = %.9g the solver cannot go on: %s = %.6g changes at %.6g per second. "
                "The solution diverges, chatters, or is too fast for a step this long", t,
                NAMES[N_STATES ? STATES + worst : TIME], m->start[worst], m->slopes[0][worst]);
}

/* Account for an accepted step of `h` that ended `done` into the call. */
static inline fmi2Status pass(Instance *m, Approach *approach, int crossed, double done, double h) {
    if (crossed < 0 && isfinite(approach->distance)) {
        const bool moved = clearance(m, approach->target) != m->clearances[0][approach->target];
        /* Only the inexact stages of a long trial may have crossed: look again now and then. */
        approach->try_whole = moved && approach->halvings++ % 4 == 0;
        if ((approach->distance -= h) > 0) return fmi2OK;
        approach->distance = INFINITY;
        const double harmless = op_max(4 * h, 1e4 * approach->finest);
        if (moved) m->now.next_step = op_min(m->now.next_step, harmless);
        else approach->resolution *= 2; /* such steps are lost in the rounding of the states */
        return fmi2OK;
    }
    const double instant = op_max(1e-9, 1e4 * approach->resolution);
    approach->distance = INFINITY;
    approach->resolution = approach->finest;
    if (crossed < 0) return fmi2OK;
    if (done - approach->crossings_since > instant) {
        approach->crossings_since = done;
        approach->crossings = 0;
    }
    if (++approach->crossings < CHATTER_CROSSINGS) return fmi2OK;
    return fail(m, "at t = %.9g the model chatters: the switch at %s goes to and fro without end. "
                "Smooth it, for example with tanh", m->now.v[TIME], SWITCH_PLACES[crossed]);
}

/* Go stiff when stability holds the explicit steps down and many are left; go back when not. */
static inline void choose_method(Instance *m, double stiffness, double steps_left) {
    Snapshot *now = &m->now;
    if (now->stiff) {
        now->stiff = stiffness > 9;
    } else if (stiffness > 1 && steps_left > 20 + N_STATES / 2 && STIFF_N > 0) {
        now->stiff = ++now->stiff_steps >= 15;
    } else if (now->stiff_steps > 0) {
        now->stiff_steps--;
    }
    if (now->stiff) now->stiff_steps = 0;
}

static inline double step_factor(double error) {
    return isnan(error) ? 0.2 : op_min(5, op_max(0.1, 0.85 * pow(error, -0.2)));
}

static NOINLINE fmi2Status integrate(Instance *m, double from, double length) {
    Snapshot *now = &m->now;
    const double finest = 4 * DBL_EPSILON * (fabs(from) + length);
    Approach approach = {.finest = finest, .resolution = finest, .distance = INFINITY};
    double done = 0, done_at_check = 0;
    begin_step(m);
    for (int trials = 1;; trials++) {
        const double t = from + done, left = length - done;
        const double reach = approach.try_whole ? approach.distance : approach.distance / 2;
        const double h = op_min(op_min(now->next_step, left), op_max(reach, approach.resolution));
        if (now->stiff && !m->stiff_work && !(m->stiff_work = calloc(1, sizeof(StiffWork))))
            return fail(m, "there is no memory for the stiff solver");
        forget_trial(m);
        const Trial trial = now->stiff ? stiff_step(m, t, h) : explicit_step(m, t, h);
        /* A solution at rest on a kink crosses it by rounding, and needs no locating. */
        const bool crosses = trial.which_switch >= 0 && (trial.distinct || !(trial.error <= 1));
        const bool resolved = h <= approach.resolution;
        const bool jumps = crosses && resolved && !isnan(trial.error);

        if (trials % TRIALS_PER_CHECK == 0) {
            if (done - done_at_check < length / CHECKS_PER_CALL) return fail_stalled(m, t, 0);
            done_at_check = done;
        }
        if (crosses && !resolved) {
            /* An unstable explicit step overshoots a switch that the solution never reaches. */
            if (trial.stiffness > 1 && !now->stiff) choose_method(m, trial.stiffness, left / h);
            if (isinf(approach.distance)) approach.halvings = 0;
            approach.distance = trial.switch_at * h;
            approach.target = trial.which_switch;
            approach.try_whole = false;
            continue;
        }
        if (!jumps && !(trial.error <= 1)) {
            if (h <= (isnan(trial.error) ? finest : 4 * DBL_EPSILON * op_max(done, finest)))
                return fail_stalled(m, t, trial.error);
            now->next_step = h * step_factor(trial.error);
            continue;
        }
        if (!resolved && may_have_dipped(m, &trial)) {
            now->next_step = h / 2;
            continue;
        }

        TRY(check_assertions(m));
        done += h;
        if (h == now->next_step || (now->stiff && h == left && isinf(approach.distance)))
            choose_method(m, trial.stiffness, left / h);
        if (h == left) return fmi2OK;
        if (h == now->next_step && !jumps) now->next_step = h * step_factor(trial.error);
        if (N_SWITCHES > 0) TRY(pass(m, &approach, trial.which_switch, done, h));
        begin_step(m);
    }
}

/* Masters count in decimal units. 0.1 + 0.2 must be the 0.3 that a model compares time with. */
static inline double end_time(double from, double length) {
    const double end = from + length;
    if (!USES_TIME) return end;
    const double whole = rint(end * 1e9) / 1e9;
    return fabs(whole - end) <= 2 * DBL_EPSILON * fabs(end) ? whole : end;
}

static inline fmi2Status advance(Instance *m, double from, double length) {
    double *v = m->now.v;
    if (USES_TIME && v[TIME] != from) m->now.freshness = STALE;
    v[TIME] = from;
    if (m->now.freshness == STALE) evaluate_rates(m);
    TRY(check_finite(m, RATES, N_STATES));
    TRY(check_assertions(m));
    if (CONSTANT_RATES) {
        for (int i = 0; i < N_STATES; i++) v[STATES + i] += length * v[RATES + i];
    } else {
        TRY(integrate(m, from, length));
    }
    v[TIME] = end_time(from, length);
    m->now.freshness = USES_TIME ? STALE : RATES_FRESH;
    return check_finite(m, STATES, N_STATES);
}
