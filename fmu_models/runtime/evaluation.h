/* Evaluating the equations, and the checks on what they give. */

/* With relations, samples and when clauses free to change, as at an event. */
static inline void evaluate_released(Instance *m) {
    m->now.unsolved = m->now.inconsistent = m->now.ambiguous = m->now.strained = 0;
    m->now.next_event = INFINITY;
    m->released = true;
    m->sampled = false;
    compute_rates(m, m->now.v);
    if (m->interface_type == fmi2ModelExchange) compute_outputs(m, m->now.v);
    m->released = false;
}

/* A branch that is followed beyond its relation, such as sqrt(x) for x > 0, may give no number.
 * Take those values from the other branch, and leave the relation for the event to change. */
static NOINLINE void borrow_other_branch(Instance *m) {
    const int watched = m->interface_type == fmi2ModelExchange ? N_INDICATORS : N_WATCHED;
    if (changed_switch(m, N_LIVE, watched) < 0) return;
    Snapshot *kept = &m->spare;
    *kept = m->now;
    evaluate_released(m);
    for (int i = 0; i < N_VARIABLES; i++)
        if (!isfinite(kept->v[i])) kept->v[i] = m->now.v[i];
    m->now = *kept;
}

static inline void evaluate_rates(Instance *m) {
    m->now.unsolved = 0;
    compute_rates(m, m->now.v);
    if (N_WATCHED > N_LIVE && !all_finite(m->now.v + RATES, N_STATES)) borrow_other_branch(m);
    m->now.freshness = RATES_FRESH;
}

/* In co-simulation nobody watches the relations that only outputs read: they follow at once. */
static inline void evaluate_outputs(Instance *m) {
    if (HAS_DISCRETE_OUTPUTS && m->interface_type == fmi2CoSimulation) {
        const double next_event = m->now.next_event;
        m->now.instant = m->now.sampled_until = m->now.v[TIME];
        m->released = true;
        compute_outputs(m, m->now.v);
        m->released = false;
        m->now.next_event = next_event;
    } else {
        compute_outputs(m, m->now.v);
    }
    if (N_INDICATORS > N_LIVE && m->now.phase == CONTINUOUS_MODE &&
        !all_finite(m->now.v, N_VARIABLES))
        borrow_other_branch(m);
    m->now.freshness = ALL_FRESH;
}

/* Solve the initial equations from the start values, going from `from` to 1 in homotopy(). */
static void solve_start(Instance *m, double from) {
    double *v = m->now.v;
    compute_guesses(m, v);
    for (v[HOMOTOPY] = from;; v[HOMOTOPY] += 1. / 32) {
        m->now.unsolved = m->now.inconsistent = 0;
        m->is_first_try = v[HOMOTOPY] == from;
        compute_start(m, v);
        if (v[HOMOTOPY] == 1) return;
    }
}

static NOINLINE void evaluate_start(Instance *m) {
    m->released = true;
    m->now.v[INITIAL] = 1;
    for (size_t i = 0; i < sizeof HOMOTOPY_TRIES / sizeof *HOMOTOPY_TRIES; i++) {
        solve_start(m, HOMOTOPY_TRIES[i]);
        if (!m->now.unsolved && !m->now.inconsistent) break;
    }
    m->released = false;
    m->now.freshness = ALL_FRESH;
}

static NOINLINE fmi2Status fail_not_finite(const Instance *m, int reference) {
    const double *v = m->now.v;
    if (m->now.unsolved)
        return fail(m, "at t = %.9g no single solution was found for %s. Check these equations, "
                    "or give start values nearer to the solution", v[TIME],
                    LOOP_NAMES[m->now.unsolved - 1]);
    return fail(m, "at t = %.9g %s is %s", v[TIME], NAMES[reference],
                isnan(v[reference]) ? "not a number (NaN)" : "infinite");
}

static inline fmi2Status check_finite(const Instance *m, int first, int count) {
    for (int i = first; i < first + count; i++)
        if (!isfinite(m->now.v[i])) return fail_not_finite(m, i);
    return fmi2OK;
}

static inline fmi2Status check_consistent(const Instance *m) {
    if (LARGEST_MIXED_LOOP == 0 || !m->now.inconsistent) return fmi2OK;
    return fail(m, "at t = %.9g no solution for %s agrees with the relations in these equations",
                m->now.v[TIME], MIXED_NAMES[m->now.inconsistent - 1]);
}

static inline fmi2Status check_assertions(Instance *m, int first, int end) {
    for (int i = first; i < end; i++) {
        if (m->now.v[ASSERTIONS + i] == 1) continue;
        if (LEVELS[i] == LEVEL_ERROR)
            return fail(m, "at t = %.9g %s", m->now.v[TIME], ASSERTION_TEXTS[i]);
        if (LEVELS[i] == LEVEL_TERMINATE) m->now.ended = true;
        if (!m->now.warned[i])
            report(m, fmi2Warning, "at t = %.9g %s", m->now.v[TIME], ASSERTION_TEXTS[i]);
        m->now.warned[i] = true;
    }
    return fmi2OK;
}

static inline fmi2Status check_running_assertions(Instance *m) {
    return check_assertions(m, 0, N_RUNNING_ASSERTIONS);
}
