/* Event mode, of model exchange and of FMI 3's co-simulation. */

enum { MOST_ITERATIONS = 1000 };

/* A clocked variable can be read only as its clock ticks, so its value is kept. */
static bool read_ticking(Instance *m) {
    const void *fetched = NULL;
    for (int i = 0; i < m->variable_count; i++) {
        Variable *variable = &m->variables[i];
        const Declaration *d = &variable->declared;
        if (d->type == CLOCK) { /* it was bound before its variables */
            if (m->tells_ticks && get_one(m, i, &variable->value, &fetched)) continue;
            if (m->tells_ticks && m->shared->fault.status == FATAL) return false;
            forget_fault(m);
            m->tells_ticks = false;
            variable->value = 1; /* so every event counts as a tick */
        }
        bool ticks = false;
        for (int k = 0; k < d->clock_count; k++) ticks |= m->variables[d->clocks[k]].value != 0;
        if (ticks) TRY(get_one(m, i, &variable->value, &fetched));
    }
    return true;
}

static bool update_discrete_states(Instance *m) {
    EventInfo *event = &m->event;
    event->again = false;
    event->is_timed = event->is_timed && event->next_time > m->time;
    if (m->shared->version == 2) return CALL(UPDATE_DISCRETE_STATES, (void *, EventInfo *), event);
    bool again = false, ended = false, nominals = false, states = false, timed = event->is_timed;
    TRY(CALL(UPDATE_DISCRETE_STATES, (void *, bool *, bool *, bool *, bool *, bool *, double *),
             &again, &ended, &nominals, &states, &timed, &event->next_time));
    *event = (EventInfo){again, ended, nominals, states, timed, event->next_time};
    return true;
}

static bool settle_event(Instance *m) {
    if (m->has_clocks) TRY(read_ticking(m));
    for (int round = 0; round < MOST_ITERATIONS; round++) {
        TRY(update_discrete_states(m));
        if (m->event.ended) return fail(m, ENDED);
        if (m->has_clocks) TRY(read_ticking(m));
        m->next_event = m->event.is_timed ? m->event.next_time : INFINITY;
        if (!m->event.again) return true;
    }
    return fail(m, RESTLESS);
}

/* Whether an indicator has left the side that it had after the last event. */
static bool check_sides(Instance *m, bool *has_crossed) {
    TRY(move_vector(m, GET_INDICATORS, m->indicators, m->indicator_count));
    *has_crossed = false;
    for (int k = 0; k < m->indicator_count; k++)
        *has_crossed |= (m->indicators[k] > 0) != (m->sides[k] > 0);
    return true;
}

static bool leave_event_mode(Instance *m) {
    TRY(settle_event(m) && change_mode(m, LEAVE_EVENT_MODE));
    if (m->shared->kind != MODEL_EXCHANGE) return true;
    /* The FMU's own rounding may have made it miss its event, so offer that once more. */
    const bool is_overdue = m->next_event <= m->time;
    if (is_overdue) m->next_event = m->was_overdue ? INFINITY : m->time + tick(m) / 4;
    m->was_overdue = is_overdue && !m->was_overdue;
    bool has_crossed;
    TRY(check_sides(m, &has_crossed));
    memcpy(m->sides, m->indicators, sizeof(double) * m->indicator_count);
    memcpy(m->reached_indicators, m->indicators, sizeof(double) * m->indicator_count);
    m->expected = INFINITY;
    m->overdue_until = -INFINITY;
    if (m->restart != AFRESH) m->restart = has_crossed ? AFRESH : AFTER_EVENT;
    m->quiet_since = m->time;
    return move_vector(m, GET_STATES, m->states, m->state_count);
}

static inline bool take_event(Instance *m) {
    return change_mode(m, ENTER_EVENT_MODE) && leave_event_mode(m);
}

/* A held input jumps. In model exchange FMI wants any jump to be an event. */
static inline bool apply_inputs(Instance *m) {
    if (!m->holds_any) return true;
    bool is_event = false;
    for (int i = 0; i < m->variable_count && m->shared->kind != PLAIN; i++)
        is_event |= m->variables[i].is_held &&
                    (m->shared->kind == MODEL_EXCHANGE || m->variables[i].declared.is_discrete);
    if (!is_event) return send_held(m);
    return change_mode(m, ENTER_EVENT_MODE) && send_held(m) && leave_event_mode(m);
}
