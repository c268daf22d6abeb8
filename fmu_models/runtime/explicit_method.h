/* One trial step by an explicit method. It starts from `m->start` and `m->slopes[0]`, and leaves
 * the new states and their rates in `v`. */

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
#pragma GCC unroll 6
    for (int stage = 1; stage < 7; stage++) {
        for (int i = 0; i < N_STATES; i++) {
            const double first = m->slopes[0][i];
            double slope = nodes[stage] * first;
#pragma GCC unroll 5
            for (int j = 1; j < stage; j++)
                slope += weights[stage][j - 1] * (m->slopes[j][i] - first);
            const double next = m->start[i] + h * slope;
            if (stage == 6) moved += (next - x[i]) * (next - x[i]);
            x[i] = next;
        }
        const int look = stage >= 2 && stage < 2 + LOOKS ? stage - 2 : NO_LOOK;
        probe(m, &trial, t, h, nodes[stage], look, m->slopes[stage]);
    }
    for (int i = 0; i < N_STATES; i++) {
        const double first = m->slopes[0][i], turn = m->slopes[6][i] - m->slopes[5][i];
        double error = 0;
        for (int j = 1; j < 7; j++) error += error_weights[j - 1] * (m->slopes[j][i] - first);
        trial.error = op_max(trial.error, relative_error(m, i, h * error));
        turned += turn * turn;
    }
    trial.stiffness = moved > 0 ? h * h * turned / moved : 0;
    return trial;
}
