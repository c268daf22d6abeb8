/* Co-simulation. An event that only rounding puts after an instant belongs to that instant. */

static bool step_once(Instance *m, double point, double size) {
    Shared *shared = m->shared;
    const bool has_events = shared->kind == EVENT_MODE;
    bool event = false, ended = false, early = false;
    double reached = NAN;
    TRY(HAS(DO_STEP));
    const int status =
        shared->version == 3
            ? FUNCTION(DO_STEP, (void *, double, double, bool, bool *, bool *, bool *, double *))(
                  shared->component, point, size, true, &event, &ended, &early, &reached)
            : FUNCTION(DO_STEP, (void *, double, double, int))(shared->component, point, size, 1);
    const bool may_be_early = has_events && !shared->is_constant && isfinite(reached);
    if ((status != OK && status != WARNING) || ended || (early && !may_be_early)) {
        shared->fault = (Fault){BAD_STEP, DO_STEP, status, ended, early, reached};
        return false;
    }
    m->has_warned |= status == WARNING;
    m->time = early ? reached : point + size;
    shared->worst_offset = fmax(shared->worst_offset, fabs(reached - m->time));
    /* An event that the FMU did not take when it was due is offered again. */
    const bool is_due = event || m->next_event <= m->time + tick(m) / 2 * early;
    return !(has_events && is_due) || take_event(m);
}

static bool step_with_events(Instance *m, double point, double size) {
    const double rounding = tick(m) / 2, goal = point + size;
    if (m->shared->is_constant) {
        while (point + size < m->next_event && m->next_event <= point + size + rounding)
            point += fmax(m->next_event - (point + size), nextafter(point, INFINITY) - point);
        return step_once(m, point, size);
    }
    m->is_paused = false;
    for (unsigned round = 1, stalls = 0;; round++) {
        const double from = m->time;
        const bool is_event_next = from < m->next_event && m->next_event <= goal + rounding;
        if (!is_event_next && goal - from <= rounding) return true;
        if (!stalls && pauses(m, round)) return false;
        const double until = is_event_next ? m->next_event : goal;
        size = until - from;
        while (from + size < until) size = nextafter(size, INFINITY);
        TRY(step_once(m, from, size));
        stalls = m->time - from > rounding ? 0 : stalls + 1;
        if (stalls > MOST_ITERATIONS) return fail(m, RETURNS_EARLY);
    }
}
