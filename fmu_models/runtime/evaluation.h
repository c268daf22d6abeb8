/* Lazy evaluation of the equations, and the checks on what they give. */

static inline void evaluate_rates(Instance *m) {
    m->now.unsolved = 0;
    compute_rates(m, m->now.v);
    m->now.freshness = RATES_FRESH;
}

static inline void refresh(Instance *m, int wanted) {
    if (m->now.freshness >= wanted) return;
    if (m->now.phase == INITIALISING) {
        m->now.unsolved = 0;
        compute_start(m, m->now.v);
        m->now.freshness = ALL_FRESH;
        return;
    }
    if (m->now.freshness == STALE) evaluate_rates(m);
    if (wanted == ALL_FRESH) compute_outputs(m, m->now.v);
    m->now.freshness = (unsigned char)wanted;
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

static inline fmi2Status check_assertions(Instance *m) {
    for (int i = 0; i < N_ASSERTIONS; i++) {
        if (m->now.v[ASSERTIONS + i] == 1 || m->now.warned[i]) continue;
        if (i < N_FATAL_ASSERTIONS)
            return fail(m, "at t = %.9g %s", m->now.v[TIME], ASSERTION_TEXTS[i]);
        report(m, fmi2Warning, "at t = %.9g %s", m->now.v[TIME], ASSERTION_TEXTS[i]);
        m->now.warned[i] = true;
    }
    return fmi2OK;
}

/* The equations are smooth while every switch stays on its side. The first N_SIGNS switches
 * change side at zero, the others at every integer. */
static inline double side(const Instance *m, int k) {
    const double value = m->now.v[SWITCHES + k];
    return k < N_SIGNS ? value > 0 : isfinite(value) ? floor(value) : 0;
}

static inline void note_sides(Instance *m) {
    for (int k = 0; k < N_SWITCHES; k++) m->now.sides[k] = side(m, k);
}

/* How far a switch is from leaving its noted side; negative if it has. */
static inline double clearance(const Instance *m, int k) {
    const double value = m->now.v[SWITCHES + k], noted = m->now.sides[k];
    return k < N_SIGNS ? (noted ? value : -value) : op_min(value - noted, noted + 1 - value);
}

/* The first switch that has left its noted side, or -1. */
static inline int changed_switch(const Instance *m) {
    for (int k = 0; k < N_SWITCHES; k++)
        if (side(m, k) != m->now.sides[k]) return k;
    return -1;
}
