/* One trial step of the three-stage Radau IIA method, of order 5 (Hairer and Wanner, Solving
 * Ordinary Differential Equations II, IV.8). It starts and ends as an explicit step does. */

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

static bool prepare_matrices(Instance *m, double h) {
    StiffWork *work = m->stiff_work;
    const int n = STIFF_N;
    if (work->factorised_for == h) return true;
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int j = 0; j < n; j++) sum += fabs(work->jacobian[i * n + j] * m->start[j]);
        work->noise[i] = 100 * DBL_EPSILON * sum / (fabs(work->jacobian[i * n + i]) + 1 / h);
    }
    const bool regular =
        factorise_shifted(n, work->jacobian, (Complex){GAMMA / h, 0}, &work->real) &&
        factorise_shifted(n, work->jacobian, (Complex){ALPHA / h, BETA / h}, &work->pair);
    work->factorised_for = regular ? h : NAN;
    return regular;
}

static void solve_real(const Instance *m, double *side) {
    StiffWork *work = m->stiff_work;
    for (int i = 0; i < STIFF_N; i++) work->real_side[i] = (Complex){side[i], 0};
    solve_shifted(STIFF_N, &work->real, work->real_side);
    for (int i = 0; i < STIFF_N; i++) side[i] = work->real_side[i].re;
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
    double **z = work->changes, size = 0;
    for (int s = 0; s < 3; s++) {
        move_to(m, t + RADAU_NODES[s] * h, z[s]);
        evaluate_rates(m);
        memcpy(m->slopes[1 + s], m->now.v + RATES, sizeof(double) * STIFF_N);
        memcpy(work->tried[s], z[s], sizeof(double) * STIFF_N);
    }
    for (int i = 0; i < STIFF_N; i++) {
        double f[3], w[3];
        for (int s = 0; s < 3; s++) {
            f[s] = in_basis(TO_BASIS[s], m->slopes[1][i], m->slopes[2][i], m->slopes[3][i]);
            w[s] = in_basis(TO_BASIS[s], z[0][i], z[1][i], z[2][i]) / h;
        }
        const double real = f[0] - GAMMA * w[0];
        const Complex pair = {f[1] - ALPHA * w[1] + BETA * w[2], f[2] - BETA * w[1] - ALPHA * w[2]};
        work->real_side[i] = (Complex){real, 0};
        work->pair_side[i] = pair;
        for (int s = 0; s < 3; s++)
            work->residuals[s][i] = in_basis(FROM_BASIS[s], real, pair.re, pair.im);
    }
    solve_shifted(STIFF_N, &work->real, work->real_side);
    solve_shifted(STIFF_N, &work->pair, work->pair_side);
    for (int i = 0; i < STIFF_N; i++) {
        const Complex pair = work->pair_side[i];
        for (int s = 0; s < 3; s++) {
            const double step = in_basis(FROM_BASIS[s], work->real_side[i].re, pair.re, pair.im);
            size = op_max(size, beyond_noise(m, i, step));
            z[s][i] += step;
        }
    }
    return size;
}

/* Newton's method converges at the rate of the matrix 1 - (GAMMA / h - jacobian)^-1 (GAMMA / h - J),
 * for the true J at this stage. A few rounds of the power method tell whether that is below 1/2. */
static bool contracts(Instance *m, double t, double h, int s) {
    StiffWork *work = m->stiff_work;
    double *v = m->now.v, *direction = work->spare, *image = work->other, left = 1, rate = 0;
    for (int i = 0; i < STIFF_N; i++) { /* the way of the last correction, and in no pattern */
        const double weight = 0.5 + fmod(0.618033988749895 * i, 1) / 2;
        direction[i] = copysign(weight, work->changes[s][i] - work->tried[s][i]);
    }
    for (int round = 0; round < 4 && left > 1e-2; round++, left *= rate) {
        const double length = largest(STIFF_N, direction);
        move_to(m, t + RADAU_NODES[s] * h, work->tried[s]);
        for (int i = 0; i < STIFF_N; i++) {
            const double before = v[STATES + i];
            v[STATES + i] += direction[i] / length * fabs(work->shifts[i]) * size_of_state(m, i);
            direction[i] = v[STATES + i] - before;
        }
        evaluate_rates(m);
        if (is_past_kink(m) || !all_finite(v + RATES, STIFF_N)) return true; /* nothing to judge by */
        for (int i = 0; i < STIFF_N; i++)
            image[i] = GAMMA / h * direction[i] - (v[RATES + i] - m->slopes[1 + s][i]);
        solve_real(m, image);
        for (int i = 0; i < STIFF_N; i++)
            direction[i] = (direction[i] - image[i]) / (fabs(work->shifts[i]) * size_of_state(m, i));
        rate = largest(STIFF_N, direction);
    }
    return rate < 0.5;
}

/* A Jacobian that is far stiffer than the model has become makes every correction tiny, as if the
 * stages were solved. So where their equations are still off, it must show that it fits. */
static bool is_solved(Instance *m, double t, double h) {
    for (int s = 0; s < 3; s++) {
        double off = 0;
        for (int i = 0; i < STIFF_N; i++)
            off = op_max(off, h * fabs(m->stiff_work->residuals[s][i]) / size_of_state(m, i));
        if (off > 1e-2 * m->now.tolerance && !contracts(m, t, h, s)) return false;
    }
    return true;
}

/* What is left unsolved, in tolerances. The next step gets a new Jacobian if this was slow. */
static double solve_stages(Instance *m, double t, double h) {
    memset(m->stiff_work->changes[0], 0, sizeof(double) * 3 * STIFF_N);
    if (!prepare_matrices(m, h)) return NAN;
    double size = improve_stages(m, t, h);
    for (int round = 1; round < 10 && size > 0; round++) {
        const double earlier = size;
        double rate = (size = improve_stages(m, t, h)) / earlier;
        /* The first correction is mostly the step itself, which even a poor Jacobian gets right.
         * What that left in a stiff state would count as the next step's error, however short. */
        if (round == 1) rate = op_max(rate, 0.1);
        if (round >= 3) m->converges_slowly = true;
        if (rate < 1 && size * rate / (1 - rate) < 1e-3 && size < 100) size = 0;
        if (!(rate < 0.9) && round > 1) break; /* rounding, if it is small */
    }
    return size <= 1 && !is_solved(m, t, h) ? INFINITY : size;
}

/* The embedded estimate is of order 3. It is about right for the stiff modes, and far too large
 * for the others. What passes the real matrix once more belongs to the others. */
static double estimate_error(Instance *m, double h) {
    StiffWork *work = m->stiff_work;
    double **z = work->changes, *all = work->spare, *slow = m->slopes[1];
    double error = 0;
    for (int i = 0; i < STIFF_N; i++)
        all[i] = m->slopes[0][i] + in_basis(RADAU_ERROR, z[0][i], z[1][i], z[2][i]) / h;
    solve_real(m, all);
    for (int i = 0; i < STIFF_N; i++) slow[i] = GAMMA / h * all[i];
    solve_real(m, slow);
    move_to(m, m->now.v[TIME], z[2]);
    memcpy(m->now.v + RATES, m->slopes[3], sizeof(double) * STIFF_N);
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
        work->spare[i] =
            in_basis(weights, work->changes[0][i], work->changes[1][i], work->changes[2][i]);
    const double parts[4] = {RADAU_NODES[0], midway, RADAU_NODES[1], 1};
    const double *changes[4] = {work->changes[0], work->spare, work->changes[1], work->changes[2]};
    for (int s = N_WATCHED > 0 ? 0 : 3; s < 4; s++) {
        move_to(m, t, changes[s]);
        probe(m, trial, t, h, parts[s], s < LOOKS ? s : NO_LOOK, m->slopes[1]);
    }
}

static NOINLINE Trial stiff_step(Instance *m, double t, double h) {
    Trial trial = NEW_TRIAL;
    if (m->jacobian == NO_JACOBIAN) estimate_jacobian(m, t, m->is_near_kink);
    while (!((trial.error = solve_stages(m, t, h)) <= 1) && m->jacobian != BEST_JACOBIAN) {
        forget_trial(m);
        estimate_jacobian(m, t, m->jacobian == NEW_JACOBIAN);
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
