/* What happens at an event, and bringing the values up to date when they are asked for. */

enum { MOST_ROUNDS = 1000 };

/* pre() of what moves is its value just before the event. */
static inline void note_left_limits(Instance *m) {
    for (int i = N_DISCRETE_MEMORIES; i < N_MEMORIES; i++)
        m->now.v[MEMORIES[i].pre] = m->now.v[MEMORIES[i].now];
}

/* Let pre() catch up. Gives a discrete variable that had changed, or -1. */
static inline int remember(Instance *m) {
    int changed = -1;
    for (int i = N_DISCRETE_MEMORIES - 1; i >= 0; i--) {
        double *pre = &m->now.v[MEMORIES[i].pre];
        if (!same(*pre, m->now.v[MEMORIES[i].now]) && (changed < 0 || changed >= N_VARIABLES))
            changed = MEMORIES[i].now;
        *pre = m->now.v[MEMORIES[i].now];
    }
    note_left_limits(m);
    return changed;
}

static inline bool reinitialise(Instance *m) {
    bool any = false;
    for (int i = 0; i < N_REINITS; i++) {
        if (m->now.v[REINITS[i].condition] == 0) continue;
        m->now.v[REINITS[i].state] = REINITS[i].sign * m->now.v[REINITS[i].value];
        any = true;
    }
    return any;
}

static inline void warn_of_doubts(Instance *m) {
    Snapshot *now = &m->now;
    if (now->ambiguous && !now->has_told_ambiguity)
        report(m, fmi2Warning, "at t = %.9g there are many solutions for %s, and one is taken",
               now->v[TIME], LOOP_NAMES[now->ambiguous - 1]);
    if (now->strained && !now->has_told_strain)
        report(m, fmi2Warning, "at t = %.9g the best solution for %s misses a relation by less "
               "than 1e-4, and is taken", now->v[TIME], MIXED_NAMES[now->strained - 1]);
    now->has_told_ambiguity |= now->ambiguous;
    now->has_told_strain |= now->strained;
}

/* At its very switching point, rounding may contradict both sides of a relation, or carry it to
 * and fro while the states hardly move. So until the next event it may pass its edge a little, and
 * further while events crowd. The most is 1e-9, which leaves true sliding to chatter. */
static inline void allow_for_rounding(Instance *m) {
    Snapshot *now = &m->now;
    const double pause = now->instant - now->last_event;
    if (pause != 0) now->hasty_events = pause > 0 && pause < 1e-11 ? now->hasty_events + 1 : 0;
    now->last_event = now->instant;
    const double roundings = now->hasty_events < 8 ? 0 : fmin(1e4, exp2(now->hasty_events / 4.0));
    for (int k = N_LIVE; k < N_WATCHED; k++) {
        const bool is_contradicted = !same(side(m, k), now->v[SIDES + k]);
        now->excess[k] = fmax(-2 * clearance(m, k),
                              fmax(roundings, is_contradicted) * rounding_of_switch(m, k));
    }
}

/* Event iteration: solve the equations until no discrete variable differs from its pre(). */
static NOINLINE fmi2Status settle(Instance *m) {
    Snapshot *now = &m->now;
    for (int round = 0;; round++) {
        evaluate_released(m);
        TRY(check_consistent(m));
        TRY(check_assertions(m, N_RUNNING_ASSERTIONS, N_VARYING_ASSERTIONS));
        bool again = reinitialise(m) || m->sampled;
        now->sampled_until = now->instant;
        if (!again && !(correction_of_states(m) <= 10)) {
            TRY(project(m));
            again = true;
        }
        const int changed = remember(m);
        if (changed < 0 && !again) break;
        if (round == MOST_ROUNDS)
            return fail(m, "at t = %.9g the event does not come to rest: %s goes on changing",
                        now->v[TIME],
                        changed >= 0 && changed < N_VARIABLES ? NAMES[changed] : "a condition");
    }
    if (LARGEST_MIXED_LOOP > 0) warn_of_doubts(m);
    allow_for_rounding(m);
    now->freshness = RATES_FRESH;
    return check_running_assertions(m);
}

/* In co-simulation, inputs that are set at a communication point belong to the event there. So
 * it is kept what came before that event, and each new input plays it again from there. */
static inline void keep_for_replay(Instance *m) {
    memcpy(m->now.replay.v, m->now.v, sizeof m->now.replay.v);
    m->now.replay.sampled_until = m->now.sampled_until;
}

static NOINLINE fmi2Status replay(Instance *m) {
    Snapshot *now = &m->now;
    if (HAS_EVENTS) memcpy(now->replay.v + INPUTS, now->v + INPUTS, sizeof(double) * N_INPUTS);
    memcpy(now->v, now->replay.v, sizeof now->replay.v);
    now->sampled_until = now->replay.sampled_until;
    now->instant = now->v[TIME];
    now->ended = now->ended && now->has_stopped;
    const fmi2Status status = settle(m);
    if (status != fmi2OK) now->freshness = STALE;
    return status;
}

/* An importer's clock may miss the instant that was announced by a rounding error. */
static inline void note_instant(Instance *m) {
    Snapshot *now = &m->now;
    const double time = now->v[TIME], rounding = 1e-12 * fmax(1, fabs(time));
    if (fabs(now->announced - time) <= rounding) now->instant = now->announced;
    else if (!(now->instant > time && now->instant - time <= rounding)) now->instant = time;
}

static inline fmi2Status refresh(Instance *m, int wanted) {
    if (m->now.freshness >= wanted) return fmi2OK;
    if (m->now.phase == INITIALISING) {
        evaluate_start(m);
        return fmi2OK;
    }
    if (m->now.freshness == STALE) {
        if (HAS_EVENTS && m->now.phase == STEPPING) {
            TRY(replay(m));
        } else if ((HAS_EVENTS || HAS_DISCRETE_OUTPUTS) && m->now.phase == EVENT_MODE) {
            note_instant(m);
            evaluate_released(m);
            m->now.freshness = RATES_FRESH;
        } else {
            evaluate_rates(m);
        }
    }
    if (wanted == ALL_FRESH) evaluate_outputs(m);
    return fmi2OK;
}
