/* One step under error control. It may end after the next sample. */

enum { MOST_GAPS_AHEAD = 16 };

static bool prepare_solver(Instance *m, int states, int indicators) {
    double **const of_states[] = {
        &m->start, &m->states, &m->step.curve[0], &m->step.curve[1], &m->step.curve[2],
        &m->step.curve[3], &m->slopes[0], &m->slopes[1], &m->slopes[2], &m->slopes[3],
        &m->slopes[4], &m->slopes[5], &m->slopes[6], &m->true_nominals, &m->largest_states,
    };
    double **const of_indicators[] = {
        &m->indicators, &m->sides, &m->reached_indicators, &m->peaks, &m->looks[0], &m->looks[1],
        &m->looks[2], &m->looks[3], &m->looks[4],
    };
    const size_t count = sizeof of_states / sizeof *of_states, n = states;
    const size_t more = sizeof of_indicators / sizeof *of_indicators, k = indicators;
    double *next = calloc((count + 5) * n + more * k + 2 * STATES, sizeof *next);
    if (!(m->now.v = next) || !(m->dwells = calloc(k + 1, sizeof *m->dwells)))
        return fail(m, NO_MEMORY);
    m->nominals = next += STATES + 2 * n;
    m->step.end = next += STATES + n;
    next += 2 * n;
    for (size_t i = 0; i < count; i++, next += n) *of_states[i] = next;
    for (size_t i = 0; i < more; i++, next += k) *of_indicators[i] = next;
    for (size_t i = 0; i < k; i++) m->dwells[i].since = m->time;
    m->state_count = states;
    m->indicator_count = indicators;
    m->now.tolerance = m->shared->tolerance;
    m->leeway = 10 * pow(m->now.tolerance, 0.2);
    m->stride = m->shared->shortest_pulse = INFINITY;
    m->restart = AFRESH;
    return true;
}

/* OpenModelica answers 1 for every state, whatever its description declares. */
static bool get_nominals(Instance *m) {
    const bool has_declared = m->shared->declared_count == (size_t)N_STATES;
    TRY(move_vector(m, GET_NOMINALS, m->true_nominals, N_STATES));
    for (int i = 0; i < N_STATES; i++) {
        const double told = fabs(m->true_nominals[i]);
        const bool says_nothing = told == 1 || !(told > 0 && told < INFINITY);
        m->true_nominals[i] = !says_nothing ? told : has_declared ? m->shared->declared_nominals[i] : 1;
    }
    return true;
}

/* Most nominals are 1 only because nobody set them, so a state that stays far below is held to its
 * own size. The floor keeps a state that is nothing but rounding from stalling the solver. */
static inline void scale_errors(Instance *m) {
    for (int i = 0; i < N_STATES; i++) {
        const double nominal = m->true_nominals[i];
        m->largest_states[i] = op_max(m->largest_states[i], fabs(m->start[i]));
        NOMINALS[STATES + i] = op_min(nominal, op_max(m->largest_states[i], 1e-3 * nominal));
    }
}

/* The steps before an event say nothing of how fast the model is after it, if it was at rest, or if
 * a state such as an angle now runs far faster. */
static inline double step_after_event(const Instance *m) {
    const double *earlier = m->step.end + N_STATES;
    double step = m->now.next_step;
    if (largest(N_STATES, earlier) == 0 && largest(N_STATES, m->slopes[0]) != 0) return 1e-7 * m->gap;
    for (int i = 0; i < N_STATES; i++) {
        const double jump = fabs(m->slopes[0][i] - earlier[i]), far = 10 * m->true_nominals[i];
        if (jump * m->gap > far) step = op_min(step, op_max(far / jump, m->gap / 128));
    }
    return step;
}

/* From the states that have been reached. A one-step method needs nothing from before. */
static bool restart_solver(Instance *m) {
    TRY(get_nominals(m));
    copy_states(m, m->start, m->states);
    TRY(put_fmu(m, m->time, m->start) && move_vector(m, GET_RATES, m->slopes[0], N_STATES));
    /* Short first steps also see an indicator that leaves its side and soon comes back. */
    if (m->restart == AFRESH) m->now.next_step = 1e-7 * m->gap;
    if (m->restart == AFTER_EVENT) m->now.next_step = step_after_event(m);
    m->origin = m->time;
    m->reached = 0;
    m->restart = GOING_ON;
    return true;
}

/* How long a step may be, if it is to end after the sample. The longer the inputs have been still,
 * the likelier they stay so. It is a power of two, so that the stiff method keeps its matrices. */
static inline double reach_ahead(const Instance *m) {
    if (!m->shared->may_look_ahead || N_STATES == 0 || m->expected < INFINITY) return 0;
    const double reach = op_min((m->time - m->quiet_since) / 2, MOST_GAPS_AHEAD * m->gap);
    return reach > 2 * m->gap ? ldexp(1, ilogb(reach)) : 0;
}

static inline double shortest_step(const Instance *m) {
    return 4 * DBL_EPSILON * op_max(m->reached, tick(m));
}

/* It ends on `limit` or before; or, looking ahead, on the next time event or before. */
static inline void plan_step(Instance *m, double limit) {
    const double from = m->reached, reach = reach_ahead(m);
    double h = m->now.next_step, end_time = limit, left = limit - m->origin - from;
    m->step.looks_ahead = h > left && reach > left;
    if (m->step.looks_ahead) {
        end_time = op_max(limit, op_min(m->next_event, m->shared->stop));
        left = end_time - m->origin - from;
        h = op_min(h, reach);
    } else if (h < left && !reach && !m->now.stiff) {
        h = left / ceil(left / h); /* equal parts leave no sliver */
    }
    left = op_max(left, shortest_step(m)); /* rounding may have left nothing */
    m->step.from = from;
    m->step.size = op_min(h, left);
    m->step.to = from + m->step.size;
    m->step.end_time = h < left ? op_min(m->origin + m->step.to, end_time) : end_time;
}

static inline void adapt(Instance *m, const Trial *trial) {
    const double h = m->step.size, factor = step_factor(trial->error), wanted = m->now.next_step;
    /* A step that a sample has cut short says little about longer ones. */
    if (h > wanted / 2 || h > m->gap / 4) choose_method(m, trial, 8 * m->gap / h);
    if (factor < 1) m->now.next_step = h * factor;
    else if (!m->now.stiff || factor > 1.3) m->now.next_step = op_max(wanted, h * factor);
}

static NOINLINE bool give_up(Instance *m) {
    if (m->refusal.problem == NO_PROBLEM) return fail(m, STALLED);
    m->shared->fault = m->refusal;
    return false;
}

static bool take_step(Instance *m, double limit) {
    if (m->restart != GOING_ON) {
        TRY(restart_solver(m));
    } else {
        copy_states(m, m->start, m->step.end);
        copy_states(m, m->slopes[0], m->step.end + N_STATES);
    }
    scale_errors(m);
    if (!has_room_for_method(m)) return fail(m, NO_MEMORY);
    age_jacobian(m);
    m->refusal.problem = NO_PROBLEM;
    for (;;) {
        plan_step(m, limit);
        const double h = m->step.size;
        Trial trial = N_STATES ? trial_step(m, m->step.from, h) : (Trial)NEW_TRIAL;
        TRY(!has_failed(m));
        /* The explicit estimate is the error of order 4, and the step of order 5 is far better. */
        if (!m->now.stiff) trial.error /= 4;
        if (trial.error <= 1) {
            m->step.is_stiff = m->now.stiff;
            m->step.is_unstable = !m->now.stiff && trial.stiffness > 9;
            m->step.has_curve = false;
            m->shown = N_STATES ? m->step.to : NAN;
            copy_states(m, m->step.end, m->now.v + STATES);
            copy_states(m, m->step.end + N_STATES, m->now.v + RATES);
            adapt(m, &trial);
            return true;
        }
        if (h <= shortest_step(m)) return give_up(m);
        if (m->step.looks_ahead && isnan(trial.error)) m->quiet_since = m->time;
        m->now.next_step = h * step_factor(trial.error);
    }
}
