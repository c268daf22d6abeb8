/* One instance of the model, and how it reports an error. */

#define ROOM(n) ((n) > 0 ? (n) : 1) /* C has no empty arrays */
/* For long code that seldom runs: optimising it would be most of the time of a build. */
#if defined __clang__
#define SELDOM __attribute__((noinline, optnone))
#elif defined __GNUC__
#define SELDOM __attribute__((noinline, optimize("O0")))
#else
#define SELDOM
#endif

/* Every variable is a double in `v`, at its value reference. Hidden ones follow the public. */
enum {
    TIME = 0,
    STATES = 1,
    RATES = STATES + N_STATES,
    INPUTS = RATES + N_STATES,
    SWITCHES = N_VARIABLES,
    SIDES = SWITCHES + N_SWITCHES,
    ASSERTIONS = SIDES + N_SWITCHES,
    STIFF_N = N_STATES > 2000 ? 0 : N_STATES, /* the stiff method's matrices are dense */
};

/* Bits, so that a call can name all the phases that allow it. */
enum {
    INSTANTIATED = 1,
    INITIALISING = 2,
    STEPPING = 4, /* co-simulation */
    EVENT_MODE = 8,
    CONTINUOUS_MODE = 16,
    TERMINATED = 32,
    FAILED = 64,
    EXCHANGING = EVENT_MODE | CONTINUOUS_MODE,
    RUNNING = STEPPING | EXCHANGING,
    READABLE = INITIALISING | RUNNING | TERMINATED | FAILED,
    ANY_PHASE = INSTANTIATED | READABLE,
};

/* How much of `v` follows from the present time, states and inputs. */
enum { STALE, RATES_FRESH, ALL_FRESH };

#define DEFAULT_TOLERANCE 1e-9
/* Below this part of its nominal value, a variable's error counts as absolute. */
#define SMALL 1e-4

/* All that decides the future: what fmi2GetFMUstate copies. The hot fields come first. */
typedef struct {
    unsigned char phase, freshness, stiff, stiff_steps;
    int unsolved; /* 1 + the number of a loop that has no solution in `v`, or 0 */
    double v[N_VALUES];
    double next_step, tolerance;
    double instant, next_event;       /* the time of the present event, and of the next timed one */
    double announced;                 /* the next one, as the importer was told it */
    double sampled_until;             /* samples up to this time have been taken */
    double excess[ROOM(N_SWITCHES)];  /* by how much a relation may be beyond its side */
    double noise[ROOM(N_SWITCHES)];   /* by how much rounding has been seen to shake each argument */
    double last_event;
    int hasty_events;                 /* so many in a row have come with hardly any time between */
    double peaks[ROOM(N_SWITCHES)];   /* the largest size that each argument has had */
    struct {
        double v[HAS_EVENTS ? N_VALUES : 1], sampled_until;
    } replay;                         /* as it was before the event at this communication point */
    int inconsistent;                 /* 1 + the number of a mixed loop with no solution, or 0 */
    int ambiguous;                    /* likewise, a loop with many solutions */
    int strained;                     /* likewise, a mixed loop that nearly has a solution */
    bool has_told_ambiguity, has_told_strain;
    bool ended, has_stopped;          /* terminate() was called; and a step has reported it */
    double guesses[ROOM(N_GUESSES)];  /* where each loop started from when it last failed */
    unsigned char warned[ROOM(N_ASSERTIONS)];
} Snapshot;

typedef struct {
    double matrix[ROOM(LARGEST_LOOP * LARGEST_LOOP)];
    double from[ROOM(LARGEST_LOOP)], step[ROOM(LARGEST_LOOP)], residual[ROOM(LARGEST_LOOP)];
    int rows[ROOM(LARGEST_LOOP)];
    double last[ROOM(N_LOOP_CELLS)], factors[ROOM(N_LOOP_CELLS)]; /* of all loops' matrices */
    int pivots[ROOM(N_GUESSES)];
    bool is_regular[ROOM(N_GUESSES)];
} LoopWork;

typedef struct {
    double first[ROOM(LARGEST_MIXED_LOOP)], best[ROOM(LARGEST_MIXED_LOOP)], least;
    int round, unsolved, ambiguous;
} Search;

typedef struct {
    double slopes[ROOM(N_CONSTRAINTS)][ROOM(N_STATES)], tangents[N_CONSTRAINTS > 0 ? N_VALUES : 1];
    double matrix[ROOM(N_CONSTRAINTS * N_CONSTRAINTS)];
    double residual[ROOM(N_CONSTRAINTS)], change[ROOM(N_STATES)];
    int pivots[ROOM(N_CONSTRAINTS)];
} Projection;

enum { NODES = 6 };

typedef struct {
    double from, to, jumps;
    double values[ROOM(N_DELAYS)][NODES]; /* at equal distances */
} Piece;

typedef struct {
    Piece *pieces;
    size_t count, room;
} History;

typedef struct {
    Snapshot now;
    bool released; /* relations, samples and when clauses may change in this evaluation */
    bool sampled;  /* a sample was due in it */
    /* A new one is from this step's start, and the best has had its shifts chosen there too. */
    enum { NO_JACOBIAN, OLD_JACOBIAN, NEW_JACOBIAN, BEST_JACOBIAN } jacobian;
    bool converges_slowly, is_near_kink;
    bool is_first_try; /* at the initial equations, so there is no solution to go on from */
    int last_kink;
    double start[ROOM(N_STATES)];     /* the states at the start of the solver's step */
    double slopes[7][ROOM(N_STATES)]; /* [0] holds the rates there */
    double start_values[N_GUESSES > 0 ? N_VALUES : 1]; /* and all of `v`, for loops to start from */
    double clearances[ROOM(N_SWITCHES)]; /* there */
    double arguments[1 + LOOKS][ROOM(N_SWITCHES)]; /* there, and at points within the step */
    double strayed[ROOM(N_SWITCHES)]; /* the part of the step at which each was first beyond */
    double bracket[2][ROOM(N_SWITCHES)]; /* the clearances before and after a crossing */
    LoopWork loop;
    Search search;
    Projection projection;
    History history; /* it decides the future too */
    Snapshot spare;
    struct StiffWork *stiff_work;     /* allocated when the model first proves stiff */
    fmi2Type interface_type;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Instance;

/* The logger takes a format, in which % and # are special. */
static void log_text(fmi2CallbackLogger logger, fmi2ComponentEnvironment environment,
                     const char *name, fmi2Status status, const char *text) {
    char escaped[2048];
    size_t n = 0;
    if (!logger) return;
    for (; *text && n + 2 < sizeof escaped; text++) {
        if (*text == '%' || *text == '#') escaped[n++] = *text;
        escaped[n++] = *text;
    }
    escaped[n] = '\0';
    logger(environment, name, status, status == fmi2Warning ? "logStatusWarning" : "logStatusError",
           escaped);
}

static fmi2Status report(const Instance *m, fmi2Status status, const char *format, ...) {
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    log_text(m->logger, m->environment, m->name, status, text);
    return status;
}

#define fail(m, ...) (report(m, fmi2Error, __VA_ARGS__), fmi2Error)

static const char *phase_name(int phase) {
    switch (phase) {
    case INSTANTIATED: return "before initialisation";
    case INITIALISING: return "in initialisation mode";
    case STEPPING: return "during co-simulation";
    case EVENT_MODE: return "in event mode";
    case CONTINUOUS_MODE: return "in continuous-time mode";
    case TERMINATED: return "after fmi2Terminate";
    default: return "after a failure";
    }
}

static inline bool allowed(const Instance *m, int phases, const char *function) {
    if (!m) return false;
    if (m->now.phase & phases) return true;
    report(m, fmi2Error, "%s may not be called %s", function, phase_name(m->now.phase));
    return false;
}

/* The opening of an FMI function: declares `m`. A refused call changes nothing. */
#define ENTER(phases) \
    Instance *m = c;  \
    if (!allowed(m, phases, __func__)) return fmi2Error
#define REQUIRE(condition) \
    if (!(condition)) return fail(m, "%s needs %s", __func__, #condition)
#define TRY(call) \
    do { \
        if ((call) != fmi2OK) return fmi2Error; \
    } while (0)
