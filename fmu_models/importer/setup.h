/* What Python fills in and reads. petc_master/plants/importer/structures.py mirrors it. */

enum { PAUSED = -1, OK, WARNING, DISCARD, ERROR, FATAL };

typedef enum { PLAIN, EVENT_MODE, MODEL_EXCHANGE } Kind;

typedef enum {
    FLOAT64, FLOAT32, INT8, UINT8, INT16, UINT16, INT32, UINT32, INT64, UINT64,
    FLAG8, FLAG32, /* Booleans */
    CLOCK,
    TYPE_COUNT,
} Type;

typedef enum {
    DO_STEP, ENTER_EVENT_MODE, UPDATE_DISCRETE_STATES, LEAVE_EVENT_MODE, SET_TIME, SET_STATES,
    GET_STATES, GET_NOMINALS, GET_RATES, GET_INDICATORS, COMPLETE_STEP,
    GET,                    /* and then one for each further type */
    SET = GET + TYPE_COUNT, /* likewise */
    CALL_COUNT = SET + TYPE_COUNT,
} Call;

typedef enum {
    NO_PROBLEM,
    BAD_STATUS,   /* of the call `culprit` */
    MISSING,      /* likewise */
    BAD_STEP,     /* see `ended` and `early` */
    MISFIT,       /* the variable `culprit` cannot take `value` */
    INEXACT,      /* that variable has an integer that no double holds */
    ENDED, RESTLESS, CHATTERS, STALLED, CRAWLS, RETURNS_EARLY, NO_MEMORY,
} Problem;

typedef struct {
    int problem, culprit, status, ended, early;
    double time, value;
} Fault;

typedef void (*Function)(void);

/* Times are in the FMU's unit. */
typedef struct {
    Function calls[CALL_COUNT];
    void *component;
    int kind, version;
    int begins_initialising;
    int refreshes;          /* a get may follow a set with no step between */
    int is_constant;        /* every step of co-simulation has the same size */
    int needs_completion;   /* it says that it needs completedIntegratorStep */
    int outlives_errors;    /* after an error at a point that was only tried, it can go on */
    int may_look_ahead;
    double ticks_per_unit, start, stop, tolerance;
    const double *declared_nominals; /* of the states, in the FMU's description */
    size_t declared_count;
    /* The answers. */
    Fault fault;
    double worst_offset; /* between the time that it was asked to reach and the one it told */
    double shortest_pulse; /* of an indicator's sign, that could have fallen between two looks */
    int forgiven;        /* errors at points that were only tried */
} Shared;

/* One scalar. */
typedef struct {
    int type, is_negated, is_discrete, is_clocked;
    unsigned reference;
    int index, size;       /* within its array, which FMI moves only as a whole */
    int item_count, clock_count;
    void *array;           /* room for that, the same for all its elements; none for a scalar */
    const double *items;   /* of an enumeration */
    const unsigned *clocks; /* the variables that are its output clocks */
    double lowest, highest;
} Declaration;
