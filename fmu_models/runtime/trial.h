/* What a trial step has shown: its error, and what the switches did on the way. */

typedef struct {
    double error;     /* 1 is the tolerance; NaN if the equations gave no number */
    double stiffness; /* the step times an estimate of the fastest rate, squared */
    int which_switch; /* a kink that changed side, or -1 */
    double switch_at; /* the part of the step within which it did */
    bool distinct;    /* some kink changed side by more than the absolute tolerance */
    double parts[LOOKS]; /* of the step, at which the switches' arguments were noted */
} Trial;

#define NEW_TRIAL {.which_switch = -1, .switch_at = 1}

/* A trial that went astray may have left a loop on another of its solutions. */
static inline void forget_trial(Instance *m) {
    if (N_GUESSES > 0) memcpy(m->now.v, m->start_values, sizeof m->start_values);
}

static inline bool is_past_kink(const Instance *m) { return changed_switch(m, 0, N_KINKS) >= 0; }

static inline bool is_beyond(const Instance *m, int k) { return clearance(m, k) < -slack(m, k); }

/* The rates at the states in `v`, a `part` of the way through the step. */
static inline void probe(Instance *m, Trial *trial, double t, double h, double part, int look,
                         double *out) {
    m->now.v[TIME] = t + part * h;
    evaluate_rates(m);
    memcpy(out, m->now.v + RATES, sizeof(double) * N_STATES);
    if (look != NO_LOOK) {
        trial->parts[look] = part;
        memcpy(m->arguments[1 + look], m->now.v + SWITCHES, sizeof(double) * N_WATCHED);
    }
    for (int k = 0; k < N_KINKS; k++) {
        if (side(m, k) == m->now.v[SIDES + k]) continue;
        if (!(m->clearances[k] - clearance(m, k) < negligible(m, k))) trial->distinct = true;
        if (part <= trial->switch_at) {
            trial->which_switch = k;
            trial->switch_at = part;
        }
    }
    for (int k = N_KINKS; k < N_WATCHED; k++)
        if (part < m->strayed[k] && clearance(m, k) < -slack(m, k) - 4 * m->now.noise[k])
            m->strayed[k] = part;
}

/* The first part of the step at which a switch was beyond its side, to be back by the end. */
static inline double first_stray(const Instance *m) {
    double first = 1;
    for (int k = N_KINKS; k < N_WATCHED; k++)
        if (m->strayed[k] < first && !has_left(m, k)) first = m->strayed[k];
    return first;
}

/* Whether a switch may have passed either edge of its side and come back between the probes. */
static inline bool may_have_dipped(const Instance *m, const Trial *trial) {
    for (int k = 0; k < N_WATCHED; k++) {
        const double harmless = negligible(m, k) + m->now.excess[k] + 4 * m->now.noise[k];
        /* A turning point is only a place to stop, so its course need not be resolved. */
        const bool is_turn = k >= N_KINKS && k < N_LIVE;
        const double noise =
            is_turn ? INFINITY : 0.1 * m->now.tolerance * m->now.peaks[k] + 2 * m->now.noise[k];
        for (int is_upper = 0; is_upper < 2; is_upper++) {
            const double limit = edge(m, k, m->now.v[SIDES + k] + is_upper);
            double values[LOOKS + 2];
            if (!isfinite(limit)) continue;
            for (int i = 0; i < LOOKS + 2; i++) {
                const double argument = i <= LOOKS ? m->arguments[i][k] : m->now.v[SWITCHES + k];
                values[i] = is_upper ? limit - argument : argument - limit;
            }
            if (may_dip(values, trial->parts, harmless, noise)) return true;
        }
    }
    return false;
}

/* Over the shortest steps a true argument is straight, so what bends it is rounding. Where two large
 * terms cancel, that would hold the steps down for good. A larger bend is a jump. */
static NOINLINE void note_noise(Instance *m, const Trial *trial) {
    for (int k = 0; k < N_WATCHED; k++) {
        const double first = m->arguments[0][k], rise = m->now.v[SWITCHES + k] - first;
        for (int i = 0; i < LOOKS; i++) {
            const double bend = fabs(first + trial->parts[i] * rise - m->arguments[1 + i][k]);
            if (bend < 1e4 * negligible(m, k)) m->now.noise[k] = fmax(m->now.noise[k], bend);
        }
    }
}

/* An angle that turns steadily has no error to limit the step, and over many turns the stages could
 * all meet its sine at the same value; or miss a decay that is over before the second stage. So a
 * step's change of a phase counts as an error of its own. */
static inline double error_of_phases(const Instance *m) {
    const double most_radians = 10;
    double turn = 0;
    for (int k = N_RELATIONS; k < N_SWITCHES; k++)
        turn = fmax(turn, fabs(m->now.v[SWITCHES + k] - m->arguments[0][k]) / most_radians);
    return turn * turn * turn * turn * turn;
}
