/* Trial steps, and shortening one so that it ends just past a relation or a turning point. The
 * equations are smooth across those, so the crossing can be found from both sides. */

static inline Trial attempt(Instance *m, double t, double h) {
    forget_trial(m);
    for (int k = N_KINKS; k < N_WATCHED; k++) m->strayed[k] = 1;
    Trial trial = trial_step(m, t, h);
    if (N_SWITCHES > N_RELATIONS) trial.error = op_max(trial.error, error_of_phases(m));
    return trial;
}

static NOINLINE Trial attempt_again(Instance *m, double t, double h) { return attempt(m, t, h); }

static inline bool any_beyond(const Instance *m) {
    for (int k = N_KINKS; k < N_WATCHED; k++)
        if (is_beyond(m, k)) return true;
    return false;
}

/* Regula falsi, with the Illinois rule. `trial` ends beyond a crossing, and is replaced. */
static NOINLINE double locate(Instance *m, Trial *trial, double t, double h, double finest) {
    double *at_low = m->bracket[0], *at_high = m->bracket[1];
    double low = 0, high = h, weights[2] = {1, 1};
    bool was_past = true;
    memcpy(at_low, m->clearances, sizeof m->bracket[0]);
    for (int k = N_KINKS; k < N_WATCHED; k++) at_high[k] = clearance(m, k);
    for (int round = 0; high - low > finest; round++) {
        double part = INFINITY;
        for (int k = N_KINKS; k < N_WATCHED; k++) {
            if (!(at_high[k] < -slack(m, k))) continue;
            const double goal = -(slack(m, k) + m->now.excess[k]) / 2;
            const double before = weights[0] * (at_low[k] - goal),
                         after = weights[1] * (at_high[k] - goal);
            part = fmin(part, isfinite(before) ? before / (before - after) : 0.5);
        }
        if (isinf(part)) break;
        if (round >= 6 && round % 2) part = 0.5;
        h = fmax(low + finest / 2, fmin(high - finest / 2, low + part * (high - low)));
        *trial = attempt_again(m, t, h);
        const bool is_past = changed_switch(m, N_KINKS, N_WATCHED) >= 0;
        for (int k = N_KINKS; k < N_WATCHED; k++) m->bracket[is_past][k] = clearance(m, k);
        *(is_past ? &high : &low) = h;
        weights[is_past] = 1;
        if (is_past == was_past && round > 0) weights[!is_past] /= 2;
        was_past = is_past;
    }
    if (!was_past) *trial = attempt_again(m, t, high);
    return high;
}

/* The delayed signals over a step that has been tried, from shorter steps with the same start. */
static NOINLINE Piece trace_signals(Instance *m, double t, double h) {
    Piece piece = line_until_now(m);
    for (int i = 1; i < NODES; i++) {
        attempt_again(m, t, i < NODES - 1 ? h * i / (NODES - 1) : h);
        for (int k = 0; k < N_DELAYS; k++) piece.values[k][i] = m->now.v[DELAYS[k].signal];
    }
    return piece;
}
