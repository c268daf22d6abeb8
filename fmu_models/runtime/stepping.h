/* From one event to the next: step control, kinks, and knowing when to stop. */

enum {
    CHATTER_CROSSINGS = 200, /* so many crossings within a nanosecond are chattering */
    ROUNDING_STEPS = 10000, /* over so many of the finest steps, a switch may show only rounding */
    TRIALS_PER_CHECK = 50000, /* these must cover ... */
    CHECKS_PER_CALL = 400, /* ... one in so many parts of the call */
};

typedef struct {
    double since;
    int crossings;
} Chatter;

/* No step that is longer than the resolution may cross a kink: it is approached by halving. */
typedef struct {
    double finest, resolution;
    double distance; /* within which a switch lies ahead, or infinity */
    int target;      /* that switch */
    int halvings;
    bool try_whole;  /* the next step goes the whole distance */
    Chatter chatter;
} Approach;

static inline void begin_step(Instance *m) {
    memcpy(m->start, m->now.v + STATES, sizeof(double) * N_STATES);
    memcpy(m->slopes[0], m->now.v + RATES, sizeof(double) * N_STATES);
    note_sides(m);
    note_peaks(m, N_WATCHED);
    if (N_GUESSES > 0) memcpy(m->start_values, m->now.v, sizeof m->start_values);
    for (int k = 0; k < N_WATCHED; k++) m->clearances[k] = clearance(m, k);
    memcpy(m->arguments[0], m->now.v + SWITCHES, sizeof(double) * N_SWITCHES);
    age_jacobian(m);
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

static NOINLINE fmi2Status fail_chattering(const Instance *m, int k) {
    return fail(m, "at t = %.9g the model chatters: the switch at %s goes to and fro without end. "
                "Smooth it, for example with tanh", m->now.v[TIME], SWITCH_PLACES[k]);
}

static inline fmi2Status count_crossing(const Instance *m, Chatter *chatter, int k, double time,
                                        double resolution) {
    if (time - chatter->since > op_max(1e-9, 1e4 * resolution)) *chatter = (Chatter){time, 0};
    return ++chatter->crossings < CHATTER_CROSSINGS ? fmi2OK : fail_chattering(m, k);
}

/* Account for an accepted step of `h` that ended `done` into the call. */
static inline fmi2Status pass(Instance *m, Approach *approach, int crossed, double done, double h) {
    if (crossed < 0 && isfinite(approach->distance)) {
        const bool moved = clearance(m, approach->target) != m->clearances[approach->target];
        /* Only the inexact stages of a long trial may have crossed: look again now and then. */
        approach->try_whole = moved && approach->halvings++ % 4 == 0;
        if ((approach->distance -= h) > 0) return fmi2OK;
        approach->distance = INFINITY;
        const double harmless = op_max(4 * h, ROUNDING_STEPS * approach->finest);
        if (moved) m->now.next_step = op_min(m->now.next_step, harmless);
        /* Such steps are lost in the rounding of the states. */
        if (!moved || h <= approach->resolution) approach->resolution *= 2;
        return fmi2OK;
    }
    const double resolution = approach->resolution;
    approach->distance = INFINITY;
    approach->resolution = approach->finest;
    return crossed < 0 ? fmi2OK : count_crossing(m, &approach->chatter, crossed, done, resolution);
}

/* Add the step to the delayed signals' history, unless it is too long for that. */
static inline fmi2Status record(Instance *m, double t, double h, bool resolved, bool *too_long) {
    resolved |= isinf(shortest_delay(m));
    Piece piece = resolved ? line_until_now(m) : trace_signals(m, t, h);
    for (int k = 0; resolved && k < N_DELAYS; k++) /* a jump within it is noted after it */
        for (int i = 1; i < NODES; i++) piece.values[k][i] = piece.values[k][0];
    *too_long = !is_resolved(m, &piece);
    return *too_long ? fmi2OK : append_piece(m, &piece);
}

/* Over the whole length, unless it is `interrupted` where an event is due. */
static NOINLINE fmi2Status integrate(Instance *m, double from, double length, bool *interrupted) {
    Snapshot *now = &m->now;
    const double finest = 4 * DBL_EPSILON * (fabs(from) + length);
    Approach approach = {.finest = finest, .resolution = finest, .distance = INFINITY};
    double done = 0, done_at_check = 0, last_gain = 0;
    double cut = INFINITY; /* where the last trial seemed to be beyond a relation for a while */
    double most_growth = INFINITY;
    /* What happens at the very start could fall between the stages of a long first step. */
    if (isinf(now->next_step)) now->next_step = op_max(1e-6 * length, ROUNDING_STEPS * finest);
    m->jacobian = NO_JACOBIAN; /* it is no part of a saved state */
    m->is_near_kink = false;
    if (m->stiff_work) forget_shifts(m->stiff_work, STIFF_N);
    begin_step(m);
    for (int trials = 1;; trials++) {
        const double t = from + done, left = length - done;
        const double reach = approach.try_whole ? approach.distance : approach.distance / 2;
        double h = now->next_step < left ? now->next_step : left;
        if (N_KINKS > 0) h = op_min(h, op_max(reach, approach.resolution));
        if (N_DELAYS > 0) h = fmin(h, shortest_delay(m));
        const bool is_cut = N_WATCHED > N_KINKS && cut < h;
        if (is_cut) h = cut;
        cut = INFINITY;
        if (!has_room_for_method(m)) return fail(m, "there is no memory for the stiff solver");
        Trial trial = attempt(m, t, h);
        if (N_WATCHED > N_KINKS && trial.error <= 1 && any_beyond(m))
            h = locate(m, &trial, t, h, finest);
        const bool has_event = changed_switch(m, N_LIVE, N_WATCHED) >= 0;
        /* A solution at rest on a kink crosses it by rounding, and needs no locating. */
        const bool crosses =
            N_KINKS > 0 && trial.which_switch >= 0 && (trial.distinct || !(trial.error <= 1));
        const bool resolved = h <= approach.resolution;
        const bool jumps = (crosses || has_event) && resolved && !isnan(trial.error);

        if (trials % TRIALS_PER_CHECK == 0) {
            const double gain = done - done_at_check; /* one that grows is leaving a transient */
            if (gain < length / CHECKS_PER_CALL && gain <= 2 * last_gain)
                return fail_stalled(m, t, 0);
            last_gain = gain;
            done_at_check = done;
        }
        if (crosses && !resolved) {
            /* An unstable explicit step overshoots a switch that the solution never reaches. */
            if (trial.stiffness > 1 && !now->stiff) {
                choose_method(m, &trial, left / h);
                m->is_near_kink = now->stiff;
            }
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
        if (N_WATCHED > 0 && h <= ROUNDING_STEPS * finest && !crosses) note_noise(m, &trial);
        if (!resolved && !is_cut && first_stray(m) < 1) {
            cut = first_stray(m) * h;
            continue;
        }
        bool too_long = h > ROUNDING_STEPS * finest && !resolved && may_have_dipped(m, &trial);
        if (N_DELAYS > 0 && !too_long) TRY(record(m, t, h, resolved, &too_long));
        if (too_long) {
            now->next_step = h / 2;
            most_growth = 1.5;
            continue;
        }

        if (N_CONSTRAINTS > 0) TRY(project(m));
        /* Rounding alone may have carried a stage across, with the end back on its side. */
        const bool is_back = jumps && trial.error < 1e-3 && changed_switch(m, 0, N_KINKS) < 0;
        const int kink = is_back ? -1 : trial.which_switch;
        /* What a function or noEvent() has switched may be the condition of a when clause. */
        const bool may_fire = N_KINKS > 0 && N_MEMORIES + N_DELAYS > 0 && kink >= 0;
        if (may_fire) m->last_kink = kink;
        *interrupted = has_event || may_fire || changed_switch(m, N_LIVE, N_WATCHED) >= 0;
        if (!*interrupted) TRY(check_running_assertions(m));
        *interrupted |= HAS_EVENTS && now->ended;
        done += h;
        if (h == now->next_step || (now->stiff && h == left && isinf(approach.distance)))
            choose_method(m, &trial, left / h);
        if (h == left) {
            if (*interrupted) now->v[TIME] = INFINITY; /* the caller knows the end exactly */
            return fmi2OK;
        }
        if (h == now->next_step && !jumps)
            now->next_step = h * op_min(step_factor(trial.error), most_growth);
        most_growth *= 1.5;
        if (jumps) now->next_step = fmax(now->next_step, ROUNDING_STEPS * finest);
        if (*interrupted) return fmi2OK;
        if (jumps) m->jacobian = NO_JACOBIAN;
        if (N_KINKS > 0) TRY(pass(m, &approach, kink, done, h));
        begin_step(m);
    }
}
