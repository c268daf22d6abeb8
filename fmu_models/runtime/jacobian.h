/* The stiff method's work space, and its Jacobian by finite differences. */

typedef struct StiffWork {
    Factors real, pair; /* of GAMMA / h - jacobian, and likewise for ALPHA + i BETA */
    double factorised_for; /* the step */
    Complex *real_side, *pair_side;
    double *jacobian;
    double *changes[3];     /* of the states, until each stage */
    double *tried[3];       /* what they were when the stage's rates were last evaluated */
    double *residuals[3];   /* of the stages' equations there */
    double *noise;          /* what the states' rounding does to each */
    double *shifts;         /* of each state for a difference, relative to its size */
    double *spare, *other;
    Complex numbers[];
} StiffWork;

#define USUAL_SHIFT 1e-8

static void forget_shifts(StiffWork *work, size_t n) {
    for (size_t j = 0; j < n; j++) work->shifts[j] = USUAL_SHIFT;
}

/* One block, for one call of free(). */
static StiffWork *new_stiff_work(size_t n) {
    StiffWork *work = calloc(1, sizeof *work + (5 * n + 20) * n * sizeof(double));
    if (!work) return NULL;
    work->real_side = work->numbers + 2 * n * n;
    work->pair_side = work->real_side + n;
    work->jacobian = (double *)(work->pair_side + n);
    double *next = work->jacobian + n * n;
    for (int s = 0; s < 3; s++, next += n) {
        work->changes[s] = next;
        work->tried[s] = next + 3 * n;
        work->residuals[s] = next + 6 * n;
    }
    work->noise = next + 6 * n;
    work->shifts = work->noise + n;
    work->spare = work->shifts + n;
    work->other = work->spare + n;
    int *indices = (int *)(work->other + n);
    work->real = (Factors){work->numbers, indices, indices + n, indices + 2 * n};
    indices += 3 * n;
    work->pair = (Factors){work->numbers + n * n, indices, indices + n, indices + 2 * n};
    forget_shifts(work, n);
    return work;
}

static inline double size_of_state(const Instance *m, int j) {
    return fabs(m->start[j]) + SMALL * NOMINALS[STATES + j];
}

/* How the rates change with one state. Differences, not the exact derivative: that is infinite for
 * sqrt(x) at 0, and an estimate serves the iteration. False if the shift passed a known kink. */
static bool take_difference(Instance *m, int j, double shift, double *slopes) {
    double *v = m->now.v;
    v[STATES + j] = m->start[j] + shift * size_of_state(m, j);
    evaluate_rates(m);
    for (int i = 0; i < STIFF_N; i++)
        slopes[i] = (v[RATES + i] - m->slopes[0][i]) / (v[STATES + j] - m->start[j]);
    v[STATES + j] = m->start[j];
    return !is_past_kink(m) && all_finite(slopes, STIFF_N);
}

/* A stiff state can rest far closer to a kink than the usual shift, as a conducting diode's does.
 * Take the longest shift at which both sides agree, or else go the way that the state moves. */
static double shift_short_of_kinks(Instance *m, int j) {
    double *up = m->stiff_work->spare, *down = m->stiff_work->other;
    for (double shift = USUAL_SHIFT; shift > 20 * DBL_EPSILON; shift /= 100) {
        double gap = 0, size = 0;
        take_difference(m, j, shift, up);
        take_difference(m, j, -shift, down);
        for (int i = 0; i < STIFF_N; i++) {
            gap = op_max(gap, fabs(up[i] - down[i]) / size_of_state(m, i));
            size = op_max(size, fabs(up[i] + down[i]) / size_of_state(m, i));
        }
        if (gap <= 0.05 * size) return shift;
    }
    /* It is on the kink to its last digits. If one of those turns its rate, it rests there. */
    const double rate = m->slopes[0][j], last_digit = copysign(0.6 * DBL_EPSILON, rate);
    take_difference(m, j, last_digit, up);
    const bool is_held = -up[j] * last_digit * size_of_state(m, j) / rate > 0.01;
    return is_held ? last_digit : copysign(USUAL_SHIFT, rate);
}

/* At the start of the step, and on the present side of every kink. */
static void estimate_jacobian(Instance *m, double t, bool chooses_shifts) {
    StiffWork *work = m->stiff_work;
    m->now.v[TIME] = t;
    memcpy(m->now.v + STATES, m->start, sizeof(double) * STIFF_N);
    for (int j = 0; j < STIFF_N; j++) {
        if (chooses_shifts) work->shifts[j] = shift_short_of_kinks(m, j);
        const bool is_smooth = take_difference(m, j, work->shifts[j], work->spare) ||
                               take_difference(m, j, -work->shifts[j], work->spare);
        for (int i = 0; i < STIFF_N; i++)
            work->jacobian[i * STIFF_N + j] = is_smooth ? work->spare[i] : 0;
    }
    work->factorised_for = NAN;
    m->jacobian = chooses_shifts ? BEST_JACOBIAN : NEW_JACOBIAN;
    m->converges_slowly = m->is_near_kink = false;
}
