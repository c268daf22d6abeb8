/* One trial step, by an explicit and by a stiff method. Both start from `m->start` and
 * `m->slopes[0]`, and leave the new states and their rates in `v`. */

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
    Trial trial = NEW_TRIAL;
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

enum {
    STIFF_ORDER = 6,
    STIFF_N = N_STATES > 2000 ? 0 : N_STATES, /* its matrices are dense */
};

typedef struct StiffWork {
    double jacobian[ROOM(STIFF_N * STIFF_N)], matrix[ROOM(STIFF_N * STIFF_N)];
    double drift[ROOM(STIFF_N)]; /* the rates' change with time */
    double changes[STIFF_ORDER][ROOM(STIFF_N)];
    int pivots[ROOM(STIFF_N)];
} StiffWork;

/* How the rates change with time or with one state, on the present side of every switch.
 * Differences, not the exact derivative: that is infinite for sqrt(x) at 0, and the method keeps
 * its order with any estimate. */
static void estimate_slopes(Instance *m, int reference, double shift, double *out, int stride) {
    double *v = m->now.v;
    const double kept = v[reference];
    bool smooth = false;
    for (int tries = 0; tries < 2 && !smooth; tries++, shift = -shift) {
        v[reference] = kept + shift;
        evaluate_rates(m);
        smooth = changed_switch(m) < 0;
    }
    for (int i = 0; i < STIFF_N; i++) {
        const double slope = (v[RATES + i] - m->slopes[0][i]) / (v[reference] - kept);
        out[i * stride] = smooth && isfinite(slope) ? slope : 0;
    }
    v[reference] = kept;
}

static void estimate_jacobian(Instance *m, double t, double h) {
    StiffWork *work = m->stiff_work;
    m->now.v[TIME] = t;
    memcpy(m->now.v + STATES, m->start, sizeof(double) * STIFF_N);
    if (USES_TIME) estimate_slopes(m, TIME, 1e-6 * h + 1e3 * DBL_EPSILON * fabs(t), work->drift, 1);
    for (int j = 0; j < STIFF_N; j++) {
        const double shift = 1e-8 * (fabs(m->start[j]) + SMALL * NOMINALS[STATES + j]);
        estimate_slopes(m, STATES + j, shift, work->jacobian + j, STIFF_N);
    }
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
    for (int step = 0; step < count; step++) {
        for (int i = 0; i < STIFF_N; i++) m->now.v[STATES + i] = m->start[i] + change[i];
        if (step > 0) probe(m, trial, t, h, (double)step / count, slope);
        else memcpy(slope, m->slopes[0], sizeof(double) * STIFF_N);
        for (int i = 0; i < STIFF_N; i++) slope[i] += h / count * work->drift[i];
        substitute(STIFF_N, work->matrix, work->pivots, slope);
        for (int i = 0; i < STIFF_N; i++) change[i] += h / count * slope[i];
    }
    return true;
}

/* What rounding in time and in the states does to one state, magnified by the extrapolation.
 * No shorter step makes this smaller, so it must not count as error. */
static double rounding_noise(const Instance *m, int i, double t, double h) {
    const double *row = m->stiff_work->jacobian + i * STIFF_N;
    double sum = fabs(m->stiff_work->drift[i] * t);
    for (int j = 0; j < STIFF_N; j++) sum += fabs(row[j] * m->start[j]);
    return 100 * DBL_EPSILON * sum / (fabs(row[i]) + 1 / h);
}

/* Those steps for count = 1, 2, ..., extrapolated to a step of zero. */
static NOINLINE Trial stiff_step(Instance *m, double t, double h) {
    Trial trial = NEW_TRIAL;
    double (*table)[ROOM(STIFF_N)] = m->stiff_work->changes;
    estimate_jacobian(m, t, h);
    const double fastest = largest(STIFF_N * STIFF_N, m->stiff_work->jacobian);
    trial.stiffness = 4 * h * fastest * h * fastest; /* modes are faster than single entries */
    for (int row = 0; row < STIFF_ORDER; row++) {
        if (!euler_steps(m, &trial, t, h, row + 1, table[row])) trial.error = NAN;
        for (int j = row - 1; j >= 0; j--)
            for (int i = 0; i < STIFF_N; i++)
                table[j][i] =
                    table[j + 1][i] + (table[j + 1][i] - table[j][i]) * (j + 1) / (row - j);
    }
    for (int i = 0; i < STIFF_N; i++) m->now.v[STATES + i] = m->start[i] + table[0][i];
    probe(m, &trial, t, h, 1, m->slopes[1]);
    for (int i = 0; i < STIFF_N; i++) {
        const double gap = fabs(table[0][i] - table[1][i]) - rounding_noise(m, i, t, h);
        /* A margin: with a stiff mode the last two orders can agree better than they are. */
        trial.error = op_max(trial.error, relative_error(m, i, 10 * op_max(gap, 0)));
    }
    return trial;
}
