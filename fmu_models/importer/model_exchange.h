/* From one sample to the next, with time, state and step events. */

enum {
    PATIENCE = 8,
    MOST_STEPS = 10000, /* in one tick */
    MOST_EVENTS = 1000, /* in CHATTER_TICKS */
    CHATTER_TICKS = 100000,
};

static inline bool is_crowded(Crowd *crowd, double time, double span, int most) {
    if (time - crowd->since > span) *crowd = (Crowd){time, 0};
    return ++crowd->count > most;
}

/* Some FMUs need this call and do not say so; others say that they do not, and lack it. */
static bool complete_step(Instance *m, bool *wants_event) {
    int32_t flags[2] = {0, 0}; /* FMI 3 fills one byte of each */
    if (m->completes_steps &&
        !CALL(COMPLETE_STEP, (void *, int, void *, void *), true, &flags[0], &flags[1])) {
        if (m->shared->needs_completion || m->shared->fault.status == FATAL) return false;
        forget_fault(m);
        m->completes_steps = *wants_event = false;
        return true;
    }
    *wants_event = flags[0];
    return !flags[1] || fail(m, ENDED);
}

/* Drop what is left of the step, and take one of at most this size from what has been reached. */
static bool retake(Instance *m, double size) {
    m->restart = RETAKING;
    m->quiet_since = m->time;
    m->now.next_step = op_min(m->now.next_step, size);
    return true;
}

/* The curve of a stiff step, or of one across a kink, is good only near its ends. */
static inline bool is_well_inside(const Instance *m, double at) {
    const double margin = op_max(1e-4 * m->step.size, 256 * DBL_EPSILON * fabs(m->time));
    return N_STATES && at - m->reached > margin && m->step.to - at > margin;
}

/* To `limit`, the end of a step or a crossing, whichever is first, and through any event there. */
static bool move_on(Instance *m, double limit) {
    if (is_crowded(&m->steps, m->time, tick(m), MOST_STEPS)) return fail(m, CRAWLS);
    if (m->restart != GOING_ON || m->reached >= m->step.to)
        TRY(take_step(m, op_min(limit, m->expected)));
    double at = m->step.to, time = m->step.end_time;
    if (time > limit) {
        at = op_max(m->reached, op_min(at, limit - m->origin));
        time = limit;
        m->shown = NAN;
    }
    if (m->shown != at) TRY(show(m, at, time));
    if (at < m->step.to && !(error_of_curve(m) <= (m->step.is_stiff ? 0.3 : 3)))
        return (!has_failed(m) || forgive(m)) && retake(m, m->step.size / 2);
    bool has_crossed = false, wants_event;
    if (m->indicator_count && !find_crossing(m, &at, &time, &has_crossed))
        return has_failed(m) ? forgive(m) && retake(m, (at - m->reached) / 2)
                             : retake(m, m->step.size / 2);
    /* An unstable explicit step overshoots a switch that the solution never reaches. */
    if (has_crossed && m->step.is_unstable) {
        m->now.stiff = m->is_near_kink = true;
        return retake(m, m->step.size);
    }
    if (has_crossed && is_well_inside(m, at) && time > m->overdue_until) {
        m->expected = time + 1e-6 * (at - m->reached);
        return retake(m, INFINITY);
    }
    /* If it has not come yet, it is about to. Rounding may hide it from every step that ends there. */
    if (time >= m->expected) {
        m->overdue_until = time + 8 * m->step.size;
        m->expected = INFINITY;
        m->now.next_step = op_min(m->now.next_step, 1e-5 * m->step.size);
    }

    m->reached = at;
    m->time = time;
    copy_states(m, m->states, m->now.v + STATES);
    memcpy(m->reached_indicators, m->indicators, sizeof(double) * m->indicator_count);
    if (has_crossed) note_dwells(m);
    TRY(complete_step(m, &wants_event));
    if (has_crossed) m->restart = AFRESH;
    if ((has_crossed || wants_event) &&
        is_crowded(&m->events, time, CHATTER_TICKS * tick(m), MOST_EVENTS))
        return fail(m, CHATTERS);
    return !(has_crossed || wants_event || time >= m->next_event) || take_event(m);
}

static bool integrate(Instance *m, double point, double size) {
    const double ticks_per_unit = m->shared->ticks_per_unit;
    double goal = point + size;
    /* Only a short step's size is the exact difference of its ends. */
    if (size > fabs(point) / 2) goal = rint(goal * ticks_per_unit) / ticks_per_unit;
    if (!m->is_paused) {
        m->gap = m->gap ? 0.875 * m->gap + 0.125 * size : size;
        m->patience = PATIENCE;
    }
    m->is_paused = false;
    for (unsigned round = 1;; round++) {
        /* A time event that only rounding puts after this instant belongs to it. */
        const double limit = m->next_event <= goal + tick(m) / 2 ? m->next_event : goal;
        if (limit != m->next_event && m->time >= goal) return true;
        if (pauses(m, round)) return false;
        TRY(move_on(m, limit));
    }
}
