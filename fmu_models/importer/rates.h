/* The FMU's equations, as methods.h asks for them. */

enum { TIME, STATES, N_WATCHED = 0 };
#define N_STATES (m->state_count)
#define STIFF_N N_STATES
#define RATES (STATES + N_STATES)
#define NOMINALS (m->nominals)
#define SMALL 1.0

typedef struct {
    double error, stiffness;
} Trial;

#define NEW_TRIAL {0, 0}

static inline double scale_of(const Instance *m, int i) {
    return fabs(m->start[i]) + NOMINALS[STATES + i];
}

/* The FMU's time at a point of the step. It is exact at the end, where an event may be due. */
static inline double clock_at(const Instance *m, double at) {
    return at >= m->step.to ? m->step.end_time : op_min(m->origin + at, m->step.end_time);
}

static inline bool put_fmu(Instance *m, double time, double *states) {
    return CALL(SET_TIME, (void *, double), time) && move_vector(m, SET_STATES, states, N_STATES);
}

/* A step that is far too long throws its stages about. An FMU may not survive such states. */
static inline bool is_astray(const Instance *m) {
    const double elapsed = m->now.v[TIME] - m->step.from;
    for (int i = 0; i < N_STATES; i++) {
        const double change = m->now.v[STATES + i] - m->start[i];
        const double most = m->leeway * (fabs(m->start[i]) + m->true_nominals[i]);
        if (!(fabs(change) <= most || fabs(change - elapsed * m->slopes[0][i]) <= most))
            return true;
    }
    return false;
}

/* Whether a shorter step may be tried after the fault that has just been noted. */
static NOINLINE bool forgive(Instance *m) {
    Shared *shared = m->shared;
    const Fault fault = shared->fault;
    if (fault.problem != BAD_STATUS) return false;
    if (fault.status != DISCARD) {
        if (fault.status != ERROR || !shared->outlives_errors || m->patience-- <= 0) return false;
        shared->forgiven++;
    }
    m->refusal = fault;
    forget_fault(m);
    return true;
}

static inline void evaluate_rates(Instance *m) {
    double *v = m->now.v;
    if (!has_failed(m) && !is_astray(m)) {
        if (put_fmu(m, clock_at(m, v[TIME]), v + STATES) &&
            move_vector(m, GET_RATES, v + RATES, N_STATES))
            return;
        forgive(m);
    }
    for (int i = 0; i < N_STATES; i++) v[RATES + i] = NAN;
}

static inline void copy_states(const Instance *m, double *to, const double *from) {
    for (int i = 0; i < N_STATES; i++) to[i] = from[i];
}

static inline void probe(Instance *m, Trial *trial, double t, double h, double part, int look,
                         double *out) {
    m->now.v[TIME] = t + part * h;
    evaluate_rates(m);
    copy_states(m, out, m->now.v + RATES);
}

/* An FMU shows no kinks, and keeps nothing of a trial. */
static inline bool is_past_kink(const Instance *m) { return false; }
static inline void forget_trial(Instance *m) {}
