/* What a trial step has shown: its error, and what the switches did on the way. */

typedef struct {
    double error;     /* 1 is the tolerance; NaN if the equations gave no number */
    double stiffness; /* the step times an estimate of the fastest rate, squared */
    int which_switch; /* a kink that changed side, or -1 */
    double switch_at; /* the part of the step within which it did */
    bool distinct;    /* some kink changed side by more than the absolute tolerance */
    double inner[2];  /* the parts of the step at which clearances[1] and [2] were taken */
} Trial;

#define NEW_TRIAL {.which_switch = -1, .switch_at = 1}

/* A trial that went astray may have left a loop on another of its solutions. */
static inline void forget_trial(Instance *m) {
    if (N_GUESSES > 0) memcpy(m->now.v, m->start_values, sizeof m->start_values);
}

static inline bool is_past_kink(const Instance *m) { return changed_switch(m, 0, N_KINKS) >= 0; }

static inline bool is_beyond(const Instance *m, int k) { return clearance(m, k) < -slack(m, k); }

/* The rates at the states in `v`, a `part` of the way through the step. */
static inline void probe(Instance *m, Trial *trial, double t, double h, double part, double *out) {
    const bool is_inner = part > 0.25 && part < 0.85, is_late = part > 0.55;
    m->now.v[TIME] = t + part * h;
    evaluate_rates(m);
    memcpy(out, m->now.v + RATES, sizeof(double) * N_STATES);
    if (is_inner) trial->inner[is_late] = part;
    for (int k = 0; k < N_KINKS; k++) {
        if (is_inner) m->clearances[1 + is_late][k] = clearance(m, k);
        if (side(m, k) == m->now.v[SIDES + k]) continue;
        if (!(m->clearances[0][k] - clearance(m, k) < SMALL * m->now.tolerance))
            trial->distinct = true;
        if (part <= trial->switch_at) {
            trial->which_switch = k;
            trial->switch_at = part;
        }
    }
    for (int k = N_KINKS; k < N_WATCHED; k++) {
        if (is_inner) m->clearances[1 + is_late][k] = clearance(m, k);
        if (part < m->strayed[k] && is_beyond(m, k)) m->strayed[k] = part;
    }
}

/* The first part of the step at which a switch was beyond its side, to be back by the end. */
static inline double first_stray(const Instance *m) {
    double first = 1;
    for (int k = N_KINKS; k < N_WATCHED; k++)
        if (m->strayed[k] < first && !has_left(m, k)) first = m->strayed[k];
    return first;
}

/* Whether a switch may have crossed and come back between the probes. Judged by parabolas
 * through its clearances, with twice their sag to be safe. */
static inline bool may_have_dipped(const Instance *m, const Trial *trial) {
    for (int k = 0; k < N_WATCHED; k++) {
        const double first = m->clearances[0][k], rise = clearance(m, k) - first;
        const double harmless = SMALL * m->now.tolerance + m->now.excess[k];
        for (int i = 0; i < 2; i++) {
            const double s = trial->inner[i];
            const double sag = 2 * (first + s * rise - m->clearances[1 + i][k]) / (s * (1 - s));
            if (sag > fabs(rise) && first - (sag - rise) * (sag - rise) / (4 * sag) < -harmless)
                return true;
        }
    }
    return false;
}
