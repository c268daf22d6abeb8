/* From one communication point to the next, event by event. */

enum { EVENTS_PER_CHECK = 50000 }; /* these must cover one in CHECKS_PER_CALL parts of the call */

/* Until `length` has passed, or a relation changes. */
static inline fmi2Status move(Instance *m, double from, double length, bool *interrupted) {
    double *v = m->now.v;
    if (CONSTANT_RATES) {
        for (int i = 0; i < N_STATES; i++) v[STATES + i] += length * v[RATES + i];
    } else {
        TRY(integrate(m, from, length, interrupted));
    }
    return check_finite(m, STATES, N_STATES);
}

static inline fmi2Status advance_smoothly(Instance *m, double from, double length) {
    double *v = m->now.v;
    bool interrupted = false;
    if (USES_TIME && v[TIME] != from) m->now.freshness = STALE;
    v[TIME] = from;
    if (m->now.freshness == STALE) evaluate_rates(m);
    TRY(check_finite(m, RATES, N_STATES));
    TRY(check_running_assertions(m));
    TRY(move(m, from, length, &interrupted));
    v[TIME] = USES_TIME ? decimal_time(from + length) : from + length;
    m->now.freshness = USES_TIME ? STALE : RATES_FRESH;
    return fmi2OK;
}

static fmi2Status advance_through_events(Instance *m, double from, double length) {
    Snapshot *now = &m->now;
    double end = decimal_time(from + length);
    Chatter chatter = {.since = from};
    double checked = from;
    TRY(refresh(m, RATES_FRESH));
    for (long events = 1; !now->ended; events++) {
        bool interrupted = false, jumped = false;
        if (N_DELAYS > 0) TRY(note_jump(m, &jumped));
        if (jumped) TRY(settle(m)); /* which announces when it comes back */
        /* A master that adds up its steps may fall short of a sample by their rounding. */
        if (now->next_event > nextafter(end, INFINITY) && now->next_event - end < 1e-13 * fabs(end))
            end = now->next_event;
        const double t = now->v[TIME], stop = fmax(t, fmin(end, now->next_event));
        const double span = t == from && stop == end ? length : stop - t;
        TRY(check_finite(m, RATES, N_STATES));
        if (span > 0) TRY(move(m, t, span, &interrupted));
        if (!interrupted || now->v[TIME] > stop) now->v[TIME] = stop;
        if (USES_TIME) evaluate_rates(m);
        const bool is_last = now->v[TIME] >= end;
        const int changed = changed_switch(m, N_LIVE, N_WATCHED);
        now->instant = now->v[TIME];
        note_left_limits(m);
        if (is_last) keep_for_replay(m);
        if (interrupted || changed >= 0 || now->instant >= now->next_event) TRY(settle(m));
        else TRY(check_running_assertions(m));
        now->freshness = RATES_FRESH;
        if (is_last) return fmi2OK;
        if (interrupted)
            TRY(count_crossing(m, &chatter, changed < 0 ? m->last_kink : changed, now->instant, 0));
        if (events % EVENTS_PER_CHECK == 0) {
            if (now->instant - checked < length / CHECKS_PER_CALL) {
                if (changed >= 0) return fail_chattering(m, changed);
                return fail(m, "at t = %.9g the model has too many events for a step this long",
                            now->instant);
            }
            checked = now->instant;
        }
    }
    now->has_stopped = true;
    keep_for_replay(m);
    return fmi2Discard;
}

static inline fmi2Status advance(Instance *m, double from, double length) {
    return HAS_EVENTS ? advance_through_events(m, from, length) : advance_smoothly(m, from, length);
}
