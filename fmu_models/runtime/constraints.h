/* Keeping the states on the constraints that index reduction has differentiated. */

static inline double scale_of_state(const Instance *m, int s) {
    return fabs(m->now.v[STATES + s]) + SMALL * NOMINALS[STATES + s];
}

/* The smallest relative change of the states that meets the linearised constraints. It is left in
 * `m->projection.change`. Gives its size in tolerances, or NaN. The rates must be fresh. */
static inline double correction_of_states(Instance *m) {
    Projection *work = &m->projection;
    double size = 0;
    if (N_CONSTRAINTS == 0) return 0;
    for (int s = 0; s < N_STATES; s++) {
        memset(work->tangents, 0, sizeof work->tangents);
        work->tangents[STATES + s] = scale_of_state(m, s);
        compute_tangents(m, m->now.v, work->tangents);
        for (int i = 0; i < N_CONSTRAINTS; i++) work->slopes[i][s] = work->tangents[CONSTRAINTS[i]];
    }
    for (int i = 0; i < N_CONSTRAINTS; i++) {
        work->residual[i] = m->now.v[CONSTRAINTS[i]];
        for (int j = 0; j < N_CONSTRAINTS; j++) {
            double sum = 0;
            for (int s = 0; s < N_STATES; s++) sum += work->slopes[i][s] * work->slopes[j][s];
            work->matrix[i * N_CONSTRAINTS + j] = sum;
        }
    }
    if (!factorise(N_CONSTRAINTS, work->matrix, work->pivots)) return NAN;
    substitute(N_CONSTRAINTS, work->matrix, work->pivots, work->residual);
    for (int s = 0; s < N_STATES; s++) {
        double sum = 0;
        for (int i = 0; i < N_CONSTRAINTS; i++) sum += work->slopes[i][s] * work->residual[i];
        work->change[s] = -sum * scale_of_state(m, s);
        size = op_max(size, fabs(sum) / m->now.tolerance);
    }
    return size;
}

/* The rates are fresh before and after. */
static inline fmi2Status project(Instance *m) {
    for (int round = 0; round < 20; round++) {
        const double size = correction_of_states(m);
        if (isnan(size)) break;
        for (int s = 0; s < N_STATES; s++) m->now.v[STATES + s] += m->projection.change[s];
        evaluate_rates(m);
        if (size <= 10) return fmi2OK;
    }
    return fail(m, "at t = %.9g the states cannot be kept on the model's constraints",
                m->now.v[TIME]);
}
