/* The states within the last step, as a polynomial. */

/* Dormand and Prince's continuous extension, of order 4. */
static void fit_explicit(Instance *m) {
    static const double weights[6] = {
        0, 87487479700. / 32700410799, -10690763975. / 1880347072, 701980252875. / 199316789632,
        -1453857185. / 822651844, 69997945. / 29380423,
    };
    const double h = m->step.size;
    for (int i = 0; i < N_STATES; i++) {
        const double first = m->slopes[0][i], change = m->step.end[i] - m->start[i];
        const double early = h * first - change, late = h * m->slopes[6][i] - change;
        double bulge = 0;
        for (int j = 1; j < 7; j++) bulge += h * weights[j - 1] * (m->slopes[j][i] - first);
        m->step.curve[0][i] = h * first;
        m->step.curve[1][i] = bulge - 2 * early - late;
        m->step.curve[2][i] = early + late - 2 * bulge;
        m->step.curve[3][i] = bulge;
    }
}

/* The cubic through the start and the three stages, by divided differences. */
static void fit_stiff(Instance *m) {
    const double a = RADAU_NODES[0], b = RADAU_NODES[1];
    double **z = m->stiff_work->changes;
    for (int i = 0; i < N_STATES; i++) {
        const double first = z[0][i] / a, second = (z[1][i] / b - first) / (b - a);
        const double third = ((z[2][i] - z[1][i] / b) / (1 - b) - second) / (1 - a);
        m->step.curve[0][i] = first - a * second + a * b * third;
        m->step.curve[1][i] = second - (a + b) * third;
        m->step.curve[2][i] = third;
        m->step.curve[3][i] = 0;
    }
}

/* Put the states at a point of the step into `v`, and the FMU there. */
static bool show(Instance *m, double at, double time) {
    double *x = m->now.v + STATES, **c = m->step.curve;
    if (at >= m->step.to) {
        copy_states(m, x, m->step.end);
    } else {
        if (!m->step.has_curve) (m->step.is_stiff ? fit_stiff : fit_explicit)(m);
        m->step.has_curve = true;
        const double s = (at - m->step.from) / m->step.size;
        for (int i = 0; i < N_STATES; i++)
            x[i] = m->start[i] + s * (c[0][i] + s * (c[1][i] + s * (c[2][i] + s * c[3][i])));
    }
    m->shown = at;
    return put_fmu(m, time, x);
}

/* How far the curve is off where it has just been shown, in tolerances: judged by how its slope
 * differs from the FMU's rates. That also finds a pulse that fell between the step's stages. */
static double error_of_curve(Instance *m) {
    double *defect = m->now.v + RATES, **c = m->step.curve, error = 0;
    const double h = m->step.size, s = (m->shown - m->step.from) / h;
    if (!move_vector(m, GET_RATES, defect, N_STATES)) return NAN;
    for (int i = 0; i < N_STATES; i++) {
        defect[i] -= (c[0][i] + s * (2 * c[1][i] + s * (3 * c[2][i] + s * 4 * c[3][i]))) / h;
        if (!m->step.is_stiff) defect[i] *= h / GAMMA;
    }
    if (m->step.is_stiff) solve_real(m, defect);
    for (int i = 0; i < N_STATES; i++) error = op_max(error, fabs(defect[i]) / scale_of(m, i));
    return error / m->now.tolerance;
}

/* Only the end of a stiff step is under control, and its fast states may be far from the cubic in
 * between. Move those that have just been shown by their error. False, with no fault, if it is large. */
static bool mend_stiff_curve(Instance *m, double time) {
    TRY(error_of_curve(m) * m->now.tolerance <= op_max(1e-3, m->now.tolerance));
    for (int i = 0; i < N_STATES; i++) m->now.v[STATES + i] += m->now.v[RATES + i];
    return put_fmu(m, time, m->now.v + STATES);
}
