/* One trial step of the three-stage Radau IIA method, of order 5. It starts and ends as an
 * explicit step does. */

enum { STIFF_N = N_STATES > 2000 ? 0 : N_STATES }; /* its matrices are dense */

static const double RADAU_NODES[3] = {0.15505102572168222, 0.6449489742783178, 1};
/* In this basis the inverse of the method's matrix is GAMMA, beside the pair ALPHA +- i BETA. */
static const double GAMMA = 3.637834252744494, ALPHA = 2.681082873627756, BETA = 3.0504301992474097;
static const double FROM_BASIS[3][3] = {
    {0.09443876248897498, -0.14125529502095402, -0.03002919410514745},
    {0.2502131229653333, 0.2041293522937999, 0.38294211275726175},
    {1.0, 1.0, 0.0},
};
static const double TO_BASIS[3][3] = {
    {4.178718591551913, 0.3276828207610635, 0.5233764454994496},
    {-4.178718591551913, -0.3276828207610635, 0.4766235545005504},
    {-0.5028726349457887, 2.5719269498556065, -0.5960392048282251},
};
static const double RADAU_ERROR[3] = {-10.048809399827414, 1.382142733160748, -1. / 3};

typedef struct StiffWork {
    double jacobian[ROOM(STIFF_N * STIFF_N)];
    double real[ROOM(STIFF_N * STIFF_N)];     /* GAMMA / h - jacobian, factorised */
    double pair[ROOM(4 * STIFF_N * STIFF_N)]; /* that of the pair, two rows to a state */
    double changes[3][ROOM(STIFF_N)];         /* of the states, until each stage */
    double noise[ROOM(STIFF_N)];              /* what the states' rounding does to each */
    double real_side[ROOM(STIFF_N)], pair_side[ROOM(2 * STIFF_N)];
    int real_pivots[ROOM(STIFF_N)], pair_pivots[ROOM(2 * STIFF_N)];
    double factorised_for; /* the step */
} StiffWork;

/* How the rates change with one state, on the present side of every kink. Differences, not the
 * exact derivative: that is infinite for sqrt(x) at 0, and an estimate serves the iteration. */
static void estimate_slopes(Instance *m, int j) {
    double *v = m->now.v, shift = 1e-8 * (fabs(m->start[j]) + SMALL * NOMINALS[STATES + j]);
    bool smooth = false;
    for (int tries = 0; tries < 2 && !smooth; tries++, shift = -shift) {
        v[STATES + j] = m->start[j] + shift;
        evaluate_rates(m);
        smooth = changed_switch(m, 0, N_KINKS) < 0;
    }
    for (int i = 0; i < STIFF_N; i++) {
        const double slope = (v[RATES + i] - m->slopes[0][i]) / (v[STATES + j] - m->start[j]);
        m->stiff_work->jacobian[i * STIFF_N + j] = smooth && isfinite(slope) ? slope : 0;
    }
    v[STATES + j] = m->start[j];
}

static bool prepare_matrices(Instance *m, double t, double h) {
    StiffWork *work = m->stiff_work;
    const int n = STIFF_N;
    if (m->jacobian == NO_JACOBIAN) {
        m->now.v[TIME] = t;
        memcpy(m->now.v + STATES, m->start, sizeof(double) * STIFF_N);
        for (int j = 0; j < n; j++) estimate_slopes(m, j);
        m->jacobian = NEW_JACOBIAN;
        m->converges_slowly = false;
    } else if (work->factorised_for == h) {
        return true;
    }
    memset(work->pair, 0, sizeof work->pair);
    for (int i = 0; i < n; i++) {
        double *upper = work->pair + 4 * i * n, *lower = upper + 2 * n;
        for (int j = 0; j < n; j++)
            work->real[i * n + j] = upper[2 * j] = lower[2 * j + 1] = -work->jacobian[i * n + j];
        double sum = 0;
        for (int j = 0; j < n; j++) sum += fabs(work->jacobian[i * n + j] * m->start[j]);
        work->noise[i] = 100 * DBL_EPSILON * sum / (fabs(work->jacobian[i * n + i]) + 1 / h);
        work->real[i * n + i] += GAMMA / h;
        lower[2 * i + 1] = upper[2 * i] += ALPHA / h;
        upper[2 * i + 1] = -(lower[2 * i] = BETA / h);
    }
    const bool regular = factorise(n, work->real, work->real_pivots) &&
                         factorise(2 * n, work->pair, work->pair_pivots);
    work->factorised_for = regular ? h : NAN;
    return regular;
}

/* No shorter step makes the rounding smaller, so it must not count as error. */
static inline double beyond_noise(const Instance *m, int i, double error) {
    return relative_error(m, i, op_max(fabs(error) - m->stiff_work->noise[i], 0));
}

static inline double in_basis(const double basis[3], double a, double b, double c) {
    return basis[0] * a + basis[1] * b + basis[2] * c;
}

static void move_to(Instance *m, double time, const double *change) {
    m->now.v[TIME] = time;
    for (int i = 0; i < STIFF_N; i++) m->now.v[STATES + i] = m->start[i] + change[i];
}

/* One round of Newton's method on the three stages. Gives its size in tolerances. */
static double improve_stages(Instance *m, double t, double h) {
    StiffWork *work = m->stiff_work;
    double (*z)[ROOM(STIFF_N)] = work->changes, size = 0;
    for (int s = 0; s < 3; s++) {
        move_to(m, t + RADAU_NODES[s] * h, z[s]);
        evaluate_rates(m);
        memcpy(m->slopes[1 + s], m->now.v + RATES, sizeof(double) * STIFF_N);
    }
    for (int i = 0; i < STIFF_N; i++) {
        double f[3], w[3];
        for (int s = 0; s < 3; s++) {
            f[s] = in_basis(TO_BASIS[s], m->slopes[1][i], m->slopes[2][i], m->slopes[3][i]);
            w[s] = in_basis(TO_BASIS[s], z[0][i], z[1][i], z[2][i]) / h;
        }
        work->real_side[i] = f[0] - GAMMA * w[0];
        work->pair_side[2 * i] = f[1] - ALPHA * w[1] + BETA * w[2];
        work->pair_side[2 * i + 1] = f[2] - BETA * w[1] - ALPHA * w[2];
    }
    substitute(STIFF_N, work->real, work->real_pivots, work->real_side);
    substitute(2 * STIFF_N, work->pair, work->pair_pivots, work->pair_side);
    for (int i = 0; i < STIFF_N; i++) {
        const double *pair = work->pair_side + 2 * i;
        for (int s = 0; s < 3; s++) {
            const double step = in_basis(FROM_BASIS[s], work->real_side[i], pair[0], pair[1]);
            size = op_max(size, beyond_noise(m, i, step));
            z[s][i] += step;
        }
    }
    return size;
}

/* What is left unsolved, in tolerances. The next step gets a new Jacobian if this was slow. */
static double solve_stages(Instance *m, double t, double h) {
    memset(m->stiff_work->changes, 0, sizeof m->stiff_work->changes);
    if (!prepare_matrices(m, t, h)) return NAN;
    double size = improve_stages(m, t, h);
    for (int round = 1; round < 10 && size > 0; round++) {
        const double earlier = size, rate = (size = improve_stages(m, t, h)) / earlier;
        if (round >= 3) m->converges_slowly = true;
        if (rate < 1 && size * rate / (1 - rate) < 1e-3 && size < 100) return 0;
        if (!(rate < 0.9) && round > 1) break; /* rounding, if it is small */
    }
    return size;
}

/* The embedded estimate is of order 3. It is about right for the stiff modes, and far too large
 * for the others. What passes the real matrix once more belongs to the others. */
static double estimate_error(Instance *m, double h) {
    StiffWork *work = m->stiff_work;
    double (*z)[ROOM(STIFF_N)] = work->changes, *all = work->real_side, *slow = work->pair_side;
    double error = 0;
    for (int i = 0; i < STIFF_N; i++)
        all[i] = m->slopes[0][i] + in_basis(RADAU_ERROR, z[0][i], z[1][i], z[2][i]) / h;
    substitute(STIFF_N, work->real, work->real_pivots, all);
    for (int i = 0; i < STIFF_N; i++) slow[i] = GAMMA / h * all[i];
    substitute(STIFF_N, work->real, work->real_pivots, slow);
    move_to(m, m->now.v[TIME], z[2]);
    for (int i = 0; i < STIFF_N; i++)
        error =
            op_max(error, beyond_noise(m, i, 2 * fabs(all[i] - slow[i]) + 0.02 * fabs(slow[i])));
    return error;
}

/* The switches at each stage and between them, and the rates at the end. */
static void probe_stages(Instance *m, Trial *trial, double t, double h) {
    static const double midway = 0.4;
    StiffWork *work = m->stiff_work;
    double weights[3];
    for (int s = 0; s < 3; s++) { /* of the polynomial through the start and the stages */
        weights[s] = midway / RADAU_NODES[s];
        for (int other = 0; other < 3; other++)
            if (other != s)
                weights[s] *= (midway - RADAU_NODES[other]) / (RADAU_NODES[s] - RADAU_NODES[other]);
    }
    for (int i = 0; i < STIFF_N; i++)
        work->real_side[i] =
            in_basis(weights, work->changes[0][i], work->changes[1][i], work->changes[2][i]);
    const double parts[4] = {RADAU_NODES[0], midway, RADAU_NODES[1], 1};
    const double *changes[4] = {work->changes[0], work->real_side, work->changes[1],
                                work->changes[2]};
    for (int s = N_WATCHED > 0 ? 0 : 3; s < 4; s++) {
        move_to(m, t, changes[s]);
        probe(m, trial, t, h, parts[s], m->slopes[1]);
    }
}

static NOINLINE Trial stiff_step(Instance *m, double t, double h) {
    Trial trial = NEW_TRIAL;
    trial.error = solve_stages(m, t, h);
    if (!(trial.error <= 1) && m->jacobian == OLD_JACOBIAN) {
        m->jacobian = NO_JACOBIAN;
        forget_trial(m);
        trial.error = solve_stages(m, t, h);
    }
    if (trial.error <= 1) {
        trial.error = estimate_error(m, h);
    } else if (trial.error > 1) {
        trial.error = 100; /* the iteration's failure says nothing finer about the step */
    }
    const double fastest = largest(STIFF_N * STIFF_N, m->stiff_work->jacobian);
    trial.stiffness = 4 * h * fastest * h * fastest; /* modes are faster than single entries */
    probe_stages(m, &trial, t, h);
    if (!all_finite(m->now.v + RATES, N_STATES)) trial.error = NAN;
    return trial;
}
