/* The state of one plant, and calling its FMU. A function that gives false has noted a fault. */

typedef struct {
    Declaration declared;
    double value;   /* that is held for the FMU; or that it had at its clock's last tick */
    double applied; /* that the FMU has, if `is_known` */
    bool is_held, is_known;
} Variable;

typedef struct {
    int again, ended, has_new_nominals, has_new_states, is_timed;
    double next_time;
} EventInfo;

/* Counts how often something happens while time hardly advances. */
typedef struct {
    double since;
    int count;
} Crowd;

/* How long an indicator stayed on each of its last two sides. */
typedef struct {
    double since, last, earlier;
    double spacing; /* of the looks, when it came to its present side */
} Dwells;

typedef struct {
    Shared *shared;
    Variable *variables;
    int variable_count;
    bool is_initialising, holds_any, has_clocks, tells_ticks, has_warned;
    bool is_paused;
    time_t second; /* on the wall clock, at the last pause */
    double time;   /* that the FMU has reached for good */
    /* OpenModelica tells its next event in the first iteration only, and relies on this lasting. */
    EventInfo event;
    double next_event;
    bool was_overdue;

    /* The rest is for model exchange. First what methods.h works on. */
    struct {
        double *v, tolerance, next_step;
        unsigned char stiff, stiff_steps;
    } now;
    double *start, *slopes[7], *nominals;
    enum { NO_JACOBIAN, OLD_JACOBIAN, NEW_JACOBIAN, BEST_JACOBIAN } jacobian;
    bool converges_slowly, is_near_kink;
    struct StiffWork *stiff_work;
    int state_count, indicator_count;

    /* The solver counts time from the last event, so that a late one is resolved like an early. */
    double origin, reached; /* `reached` is `time` on that count */
    double *states;         /* there */
    double *true_nominals, *largest_states; /* from which `nominals` follow */
    /* The last step. The FMU has been told of it only as far as `reached`. */
    struct {
        double from, size, to, end_time; /* the last is `to` on the FMU's clock */
        double *end;                     /* the states there, and then their rates */
        double *curve[4];                /* the states' change, by powers of the part that is done */
        bool is_stiff, is_unstable, has_curve, looks_ahead;
    } step;
    double shown; /* where on that step the FMU has been put, or NaN */
    double *indicators; /* as they were last got */
    double *sides, *reached_indicators; /* as they were after the last event, and at `reached` */
    double *looks[LOOKS + 2], *peaks;   /* as they were along a stride, and their largest sizes */
    Dwells *dwells;
    double stride, jitter;
    double expected; /* the time just past a crossing that a dropped step has found, or infinity */
    double overdue_until; /* it has not come: until this time it is taken where it is found */
    enum { GOING_ON, RETAKING, AFTER_EVENT, AFRESH } restart;
    double gap;         /* a running mean of the distance between two samples */
    double quiet_since; /* no look-ahead has been wasted since then */
    double leeway;      /* by which a stage may leave the tangent, relative to the state */
    int patience;       /* the errors that may still be forgiven on the way to this sample */
    Fault refusal;      /* the last that the FMU gave at a point that was only tried */
    Crowd steps, events;
    bool completes_steps;
} Instance;

#define TRY(call) \
    do { \
        if (!(call)) return false; \
    } while (0)

static NOINLINE bool note_fault(Instance *m, Problem problem, int culprit, int status) {
    m->shared->fault = (Fault){problem, culprit, status, .time = m->time};
    return false;
}

static bool fail(Instance *m, Problem problem) { return note_fault(m, problem, 0, OK); }

static inline bool has_failed(const Instance *m) { return m->shared->fault.problem != NO_PROBLEM; }

static inline void forget_fault(Instance *m) { m->shared->fault.problem = NO_PROBLEM; }

static inline bool is_fine(Instance *m, Call call, int status) {
    return status == OK || status == WARNING || note_fault(m, BAD_STATUS, call, status);
}

/* `types` lists the function's parameters, in brackets. */
#define FUNCTION(call, types) ((int(*) types)m->shared->calls[call])
#define HAS(call) (m->shared->calls[call] || note_fault(m, MISSING, call, OK))
#define CALL(call, types, ...) \
    (HAS(call) && is_fine(m, call, FUNCTION(call, types)(m->shared->component, __VA_ARGS__)))

static inline bool change_mode(Instance *m, Call call) {
    return HAS(call) && is_fine(m, call, FUNCTION(call, (void *))(m->shared->component));
}

static inline bool move_vector(Instance *m, Call call, double *vector, int count) {
    return count == 0 || CALL(call, (void *, double *, size_t), vector, count);
}

static inline double tick(const Instance *m) { return 1 / m->shared->ticks_per_unit; }

/* For each round of a loop that may be long. */
static inline bool pauses(Instance *m, unsigned round) {
    if (round % 16) return false;
    const time_t second = time(NULL);
    m->is_paused = second != m->second;
    m->second = second;
    return m->is_paused;
}
