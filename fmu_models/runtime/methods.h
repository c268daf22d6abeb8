/* One trial step, by an explicit and by a stiff method. Both start from `m->start` and
 * `m->slopes[0]`, and leave the new states and their rates in `v`. */

typedef struct {
    double error;     /* 1 is the tolerance; NaN if the equations gave no number */
    double stiffness; /* the step times an estimate of the fastest rate, squared */
    double switch_at; /* the part of the step within which a switch changed side */
    int which_switch; /* or -1 */
} Trial;

/* The rates at the states in `v`, a `part` of the way through the step. */
static inline void probe(Instance *m, Trial *trial, double t, double h, double part, double *out) {
    m->now.v[TIME] = t + part * h;
    evaluate_rates(m);
    memcpy(out, m->now.v + RATES, sizeof(double) * N_STATES);
    const int changed = changed_switch(m);
    if (changed >= 0 && (trial->which_switch < 0 || part < trial->switch_at)) {
        trial->which_switch = changed;
        trial->switch_at = part;
    }
}

static inline double relative_error(const Instance *m, int i, double error) {
    const double size = op_max(fabs(m->start[i]), fabs(m->now.v[STATES + i]));
    if (!isfinite(size) || !isfinite(m->now.v[RATES + i])) return NAN;
    return fabs(error) / (m->now.tolerance * (size + SMALL * NOMINALS[STATES + i]));
}

/* Dormand and Prince's pair of orders 5 and 4. Each row of weights sums to its node, so the
 * first column is left out and the others weigh differences: a constant rate is then exact. */
static inline Trial explicit_step(Instance *m, double t, double h) {
    static const double nodes[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
    static const double weights[7][5] = {
        {0},
        {0},
        {9. / 40},
        {-56. / 15, 32. / 9},
        {-25360. / 2187, 64448. / 6561, -212. / 729},
        {-355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
    };
    static const double error_weights[6] = {
        0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
    };
    Trial trial = {.which_switch = -1};
    double *x = m->now.v + STATES, moved = 0, turned = 0;
    double (*k)[ROOM(N_STATES)] = m->slopes;
#pragma GCC unroll 6
    for (int stage = 1; stage < 7; stage++) {
        for (int i = 0; i < N_STATES; i++) {
            double slope = nodes[stage] * k[0][i];
#pragma GCC unroll 5
            for (int j = 1; j < stage; j++) slope += weights[stage][j - 1] * (k[j][i] - k[0][i]);
            const double next = m->start[i] + h * slope;
            if (stage == 6) moved += (next - x[i]) * (next - x[i]);
            x[i] = next;
        }
        probe(m, &trial, t, h, nodes[stage], k[stage]);
    }
    for (int i = 0; i < N_STATES; i++) {
        double error = 0;
        for (int j = 1; j < 7; j++) error += error_weights[j - 1] * (k[j][i] - k[0][i]);
        trial.error = op_max(trial.error, relative_error(m, i, h * error));
        turned += (k[6][i] - k[5][i]) * (k[6][i] - k[5][i]);
    }
    trial.stiffness = moved > 0 ? h * h * turned / moved : 0;
    return trial;
}

enum { STIFF_ORDER = 6, MOST_STIFF_STATES = 2000, STIFF_N = N_STATES > MOST_STIFF_STATES ? 0 : N_STATES };

typedef struct StiffWork {
    double jacobian[ROOM(STIFF_N * STIFF_N)], matrix[ROOM(STIFF_N * STIFF_N)];
    double changes[STIFF_ORDER][ROOM(STIFF_N)];
    int pivots[ROOM(STIFF_N)];
} StiffWork;

/* Differences, not the exact derivative: that is infinite for sqrt(x) at 0, and the method
 * keeps its order with any matrix. Returns a bound on the fastest rate. */
static double estimate_jacobian(Instance *m, double t) {
    double *v = m->now.v, *jacobian = m->stiff_work->jacobian, fastest = 0;
    v[TIME] = t;
    memcpy(v + STATES, m->start, sizeof(double) * STIFF_N);
    for (int j = 0; j < STIFF_N; j++) {
        double shift = 1e-8 * (fabs(m->start[j]) + SMALL * NOMINALS[STATES + j]), column = 0;
        for (int tries = 0; tries < 2; tries++, shift = -shift) {
            v[STATES + j] = m->start[j] + shift;
            evaluate_rates(m);
            if (changed_switch(m) < 0) break;
        }
        const bool smooth = changed_switch(m) < 0;
        for (int i = 0; i < STIFF_N; i++) {
            const double slope = (v[RATES + i] - m->slopes[0][i]) / (v[STATES + j] - m->start[j]);
            column += fabs(jacobian[i * STIFF_N + j] = smooth && isfinite(slope) ? slope : 0);
        }
        v[STATES + j] = m->start[j];
        fastest = op_max(fastest, column);
    }
    return fastest;
}

/* The change of the states over `count` linearly implicit Euler steps. */
static bool euler_steps(Instance *m, Trial *trial, double t, double h, int count, double *change) {
    StiffWork *work = m->stiff_work;
    double *slope = m->slopes[1];
    for (int i = 0; i < STIFF_N * STIFF_N; i++) work->matrix[i] = -h / count * work->jacobian[i];
    for (int i = 0; i < STIFF_N; i++) {
        work->matrix[i * STIFF_N + i] += 1;
        change[i] = 0;
    }
    if (!factorise(STIFF_N, work->matrix, work->pivots)) return false;
    for (int step = 1; step <= count; step++) {
        for (int i = 0; i < STIFF_N; i++) m->now.v[STATES + i] = m->start[i] + change[i];
        probe(m, trial, t, h, (double)step / count, slope);
        substitute(STIFF_N, work->matrix, work->pivots, slope);
        for (int i = 0; i < STIFF_N; i++) change[i] += h / count * slope[i];
    }
    return true;
}

/* Those steps for count = 1, 2, ..., extrapolated to a step of zero. */
static NOINLINE Trial stiff_step(Instance *m, double t, double h) {
    Trial trial = {.which_switch = -1};
    double (*table)[ROOM(STIFF_N)] = m->stiff_work->changes;
    const double fastest = estimate_jacobian(m, t);
    trial.stiffness = h * fastest * h * fastest;
    for (int row = 0; row < STIFF_ORDER; row++) {
        if (!euler_steps(m, &trial, t, h, row + 1, table[row])) trial.error = NAN;
        for (int j = row - 1; j >= 0; j--)
            for (int i = 0; i < STIFF_N; i++)
                table[j][i] = table[j + 1][i] + (table[j + 1][i] - table[j][i]) * (j + 1) / (row - j);
    }
    for (int i = 0; i < STIFF_N; i++) m->now.v[STATES + i] = m->start[i] + table[0][i];
    probe(m, &trial, t, h, 1, m->slopes[1]);
    /* The last two orders differ by far less than the true error when a mode is stiff. */
    for (int i = 0; i < STIFF_N; i++)
        trial.error = op_max(trial.error, relative_error(m, i, 10 * (table[0][i] - table[1][i])));
    return trial;
}
