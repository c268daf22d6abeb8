/* What the generated equations call: operators, and the solution of algebraic loops. */

/* C's own comparisons would turn NaN into "false" and hide it. These pass it on. */
static inline double op_less(double a, double b) { return a < b ? 1 : a >= b ? 0 : NAN; }
static inline double op_not(double a) { return 1 - a; }
static inline double op_at_most(double a, double b) { return op_not(op_less(b, a)); }
static inline double op_equal(double a, double b) { return isunordered(a, b) ? NAN : a == b; }
static inline double op_if(double c, double a) { return c == 0 || a == 0 ? 0 : c * a; }
static inline double op_sign(double a) { return a > 0 ? 1 : a < 0 ? -1 : a; }

static inline void swap(double *a, double *b) {
    const double kept = *a;
    *a = *b;
    *b = kept;
}

/* What is left of a cancellation is rounding, and must not become a pivot. */
static inline void reduce(double *a, double by, double rounding) {
    const double rest = *a - by;
    *a = fabs(rest) < rounding * fabs(*a) ? 0 : rest;
}

/* LU decomposition of a row-major matrix in place. False if it is singular. */
static inline bool factorise(int n, double *a, int *pivots) {
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
        pivots[k] = best;
        if (a[best * n + k] == 0 || !isfinite(a[best * n + k])) return false;
        for (int j = 0; best != k && j < n; j++) swap(&a[k * n + j], &a[best * n + j]);
        for (int i = k + 1; i < n; i++) {
            if (a[i * n + k] == 0) continue;
            const double factor = a[i * n + k] /= a[k * n + k];
            for (int j = k + 1; j < n; j++)
                if (a[k * n + j] != 0)
                    reduce(&a[i * n + j], factor * a[k * n + j], 4 * DBL_EPSILON);
        }
    }
    return true;
}

static inline void substitute(int n, const double *a, const int *pivots, double *b) {
    for (int i = 0; i < n; i++) {
        double sum = b[pivots[i]];
        b[pivots[i]] = b[i];
        for (int j = 0; j < i; j++) sum -= a[i * n + j] * b[j];
        b[i] = sum;
    }
    for (int i = n - 1; i >= 0; i--) {
        double sum = b[i];
        for (int j = i + 1; j < n; j++) sum -= a[i * n + j] * b[j];
        b[i] = sum / a[i * n + i];
    }
}

/* One solution of a singular system, with zero for each unknown that is left open. Elimination
 * goes column by column; `rows` tells which row has each one's pivot. False if there is none. */
static NOINLINE bool solve_singular(int n, double *a, int *rows, double *b, double *x) {
    int rank = 0;
    for (int k = 0; k < n; k++) {
        int best = rank;
        for (int i = rank; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
        rows[k] = a[best * n + k] == 0 ? -1 : rank;
        if (rows[k] < 0) continue;
        for (int j = 0; j < n; j++) swap(&a[rank * n + j], &a[best * n + j]);
        swap(&b[rank], &b[best]);
        for (int i = 0; i < n; i++) {
            const double factor = i == rank ? 0 : a[i * n + k] / a[rank * n + k];
            for (int j = k; factor != 0 && j < n; j++)
                reduce(&a[i * n + j], factor * a[rank * n + j], 1e-12);
            reduce(&b[i], factor * b[rank], 1e-9);
        }
        rank++;
    }
    for (int k = 0; k < n; k++) x[k] = rows[k] < 0 ? 0 : b[rows[k]] / a[rows[k] * n + k];
    for (int i = rank; i < n; i++)
        if (b[i] != 0) return false;
    return true;
}

typedef struct {
    int number, size, first_guess, first_cell;
    bool linear, switched; /* switched: it is part of a loop through relations */
    const int *unknowns;
    void (*residual)(const double *v, double *out);
    void (*jacobian)(const double *v, double *out); /* writes the entries that are not zero */
} Loop;

static inline double nominal(int reference) {
    return reference < N_VARIABLES ? NOMINALS[reference] : 1;
}

/* Most loops have the same matrix from one event to the next, and keep its factors. */
static inline bool factorise_loop(Instance *m, const Loop *loop) {
    const size_t bytes = sizeof(double) * (size_t)(loop->size * loop->size);
    double *last = m->loop.last + loop->first_cell, *factors = m->loop.factors + loop->first_cell;
    bool *is_regular = &m->loop.is_regular[loop->first_guess];
    memset(m->loop.matrix, 0, bytes);
    loop->jacobian(m->now.v, m->loop.matrix);
    if (memcmp(last, m->loop.matrix, bytes) == 0) return *is_regular;
    memcpy(last, m->loop.matrix, bytes);
    memcpy(factors, m->loop.matrix, bytes);
    return *is_regular = factorise(loop->size, factors, m->loop.pivots + loop->first_guess);
}

static inline void substitute_loop(const Instance *m, const Loop *loop, double *b) {
    const int *pivots = m->loop.pivots + loop->first_guess;
    substitute(loop->size, m->loop.factors + loop->first_cell, pivots, b);
}

/* Newton's correction at `v`, with the matrix as last factorised, and its relative size. */
static inline double correction(Instance *m, const Loop *loop, double *out) {
    double size = 0;
    loop->residual(m->now.v, out);
    substitute_loop(m, loop, out);
    for (int i = 0; i < loop->size; i++) {
        const double scale = fabs(m->loop.from[i]) + SMALL * nominal(loop->unknowns[i]);
        size = op_max(size, fabs(out[i]) / scale);
    }
    return size;
}

static inline void move_unknowns(Instance *m, const Loop *loop, double damping) {
    for (int i = 0; i < loop->size; i++)
        m->now.v[loop->unknowns[i]] = m->loop.from[i] - damping * m->loop.step[i];
}

/* Damped Newton iteration from the values in `v`. */
static inline bool iterate(Instance *m, const Loop *loop) {
    LoopWork *work = &m->loop;
    double *v = m->now.v;
    for (int round = 0, nudges = 0; round < 200; round++) {
        for (int i = 0; i < loop->size; i++) work->from[i] = v[loop->unknowns[i]];
        if (!factorise_loop(m, loop)) {
            if (loop->linear || ++nudges > 3) return false;
            loop->residual(v, work->residual);
            if (largest(loop->size, work->residual) == 0) return true;
            /* A guess such as 0 for x^3 = 8 has no slope to follow. */
            for (int i = 0; i < loop->size; i++)
                v[loop->unknowns[i]] += 1e-3 * (1 + i) * nominal(loop->unknowns[i]);
            continue;
        }
        const double size = correction(m, loop, work->step);
        if (!isfinite(size)) return false;
        move_unknowns(m, loop, 1);
        if (loop->linear || size < 1e-10) return true;
        for (double damping = 1; !(correction(m, loop, work->residual) < size);) {
            /* No progress, but a tiny step: rounding in the large unknowns has the last word. */
            if (largest(loop->size, work->step) < 1e-11 * largest(loop->size, work->from))
                return true;
            if ((damping /= 2) < 1e-30) return false;
            move_unknowns(m, loop, damping);
        }
    }
    return false;
}

/* Two brakes that hold one shaft may share the load in any way. */
static NOINLINE bool choose_solution(Instance *m, const Loop *loop) {
    LoopWork *work = &m->loop;
    memset(work->matrix, 0, sizeof(double) * (size_t)(loop->size * loop->size));
    loop->jacobian(m->now.v, work->matrix);
    loop->residual(m->now.v, work->residual);
    if (!solve_singular(loop->size, work->matrix, work->rows, work->residual, work->step))
        return false;
    move_unknowns(m, loop, 1);
    m->now.ambiguous = 1 + loop->number;
    return isfinite(largest(loop->size, work->step));
}

/* A loop with no solution gives NaN, so that only what depends on it is spoilt. */
static inline void solve_loop(Instance *m, const Loop *loop) {
    double *v = m->now.v, *guesses = m->now.guesses + loop->first_guess;
    for (int i = 0; i < loop->size; i++) {
        double *unknown = &v[loop->unknowns[i]];
        if (loop->linear) *unknown = 0;
        else if (isfinite(*unknown)) guesses[i] = *unknown;
        else *unknown = guesses[i];
    }
    if (iterate(m, loop) || (loop->linear && loop->switched && choose_solution(m, loop))) return;
    for (int i = 0; i < loop->size; i++) v[loop->unknowns[i]] = NAN;
    if (!m->now.unsolved) m->now.unsolved = 1 + loop->number;
}

/* The implicit function theorem. `m->loop.residual` holds the residuals' own change. */
static inline void differentiate_loop(Instance *m, const Loop *loop, double *d) {
    const bool regular = factorise_loop(m, loop);
    if (regular) substitute_loop(m, loop, m->loop.residual);
    for (int i = 0; i < loop->size; i++)
        d[loop->unknowns[i]] = regular ? -m->loop.residual[i] : NAN;
}
