/* Following the event indicators along a step, to the first that crosses zero. They are looked at
 * in strides, whose length they control as the states do that of a step. */

enum {
    MOST_STRIDES = 4096, /* in a step */
    SIGN_STRIDES = 256,  /* between two crossings of an indicator that tells only its sign */
};

/* OpenModelica's are like this. */
static inline bool tells_only_sign(double indicator) { return fabs(indicator) == 1; }

/* Put the FMU at a point of the step, and get its indicators. False with no fault if the step is
 * too long for that. */
static bool look(Instance *m, double at, double time, bool *has_crossed) {
    if (m->shown != at) TRY(show(m, at, time));
    if (m->step.is_stiff && at < m->step.to) TRY(mend_stiff_curve(m, time));
    return check_sides(m, has_crossed);
}

/* By halving, since some indicators tell only their sign. `after` ends just past it. */
static bool locate_crossing(Instance *m, double before, double *after) {
    const double closeness = 16 * DBL_EPSILON * (fabs(m->origin) + *after);
    for (int round = 0; round < 64 && *after - before > closeness; round++) {
        const double middle = (before + *after) / 2;
        bool has_crossed;
        TRY(look(m, middle, clock_at(m, middle), &has_crossed));
        *(has_crossed ? after : &before) = middle;
    }
    return true;
}

/* A sign gives no warning of a pulse. So look often enough to meet one like the last again, and
 * most often at the start of the run, where none has been seen yet. */
static double stride_for_signs(const Instance *m) {
    double stride = INFINITY;
    for (int k = 0; k < m->indicator_count; k++) {
        if (!tells_only_sign(m->sides[k])) continue;
        const Dwells *dwells = &m->dwells[k];
        const double longest = fmax(fmax(dwells->last, dwells->earlier), m->time - dwells->since);
        const double shortest = dwells->earlier > 0 ? fmin(dwells->last, dwells->earlier) : 0;
        const double least = dwells->earlier > 0 ? 0 : m->gap / SIGN_STRIDES;
        stride = fmin(stride, fmax(fmax(1.5 * shortest, longest / SIGN_STRIDES), least));
    }
    return isinf(stride) ? stride : fmin(stride, m->gap / 2);
}

/* Once a crossing has been reached for good. */
static void note_dwells(Instance *m) {
    const double spacing = stride_for_signs(m) / LOOKS;
    for (int k = 0; k < m->indicator_count; k++) {
        if (!tells_only_sign(m->sides[k]) || m->indicators[k] != -m->sides[k]) continue;
        Dwells *dwells = &m->dwells[k];
        const double dwell = m->time - dwells->since, unseen = dwells->spacing;
        /* It was met by luck. A far shorter one is the return from a reset, such as a bounce. */
        if (dwell < unseen && dwell > 1e-3 * unseen)
            m->shared->shortest_pulse = fmin(m->shared->shortest_pulse, dwell);
        *dwells = (Dwells){m->time, dwell, dwells->last, spacing};
    }
}

static bool may_any_dip(Instance *m, const double parts[LOOKS]) {
    for (int k = 0; k < m->indicator_count; k++) {
        double values[LOOKS + 2];
        for (int i = 0; i < LOOKS + 2; i++)
            values[i] = m->sides[k] > 0 ? m->looks[i][k] : -m->looks[i][k];
        m->peaks[k] = fmax(m->peaks[k], fmin(values[0], values[LOOKS + 1]));
        const double noise = 0.1 * m->now.tolerance * m->peaks[k];
        if (may_dip(values, parts, noise, noise)) return true;
    }
    return false;
}

/* They shift by the golden ratio from stride to stride, so that no period can hide between them. */
static inline void choose_parts(Instance *m, double parts[LOOKS]) {
    m->jitter += m->jitter < 0.381966011250105 ? 0.618033988749895 : -0.381966011250105;
    parts[0] = 0.19 + 0.12 * m->jitter;
    parts[1] = 0.47 + 0.05 * m->jitter;
    parts[2] = 0.80 - 0.09 * m->jitter;
}

/* Follow the step to `*at`, which is `*time` for the FMU, or to the first crossing before that.
 * It leaves the FMU there. */
static bool find_crossing(Instance *m, double *at, double *time, bool *has_crossed) {
    const size_t bytes = sizeof(double) * m->indicator_count;
    const double shortest =
        op_max(m->step.size / MOST_STRIDES, 1024 * DBL_EPSILON * (fabs(m->origin) + *at));
    const double for_signs = stride_for_signs(m);
    double from = m->reached;
    memcpy(m->looks[0], m->reached_indicators, bytes);
    for (;;) {
        const double stride = op_max(op_min(m->stride, for_signs), shortest), left = *at - from;
        const double to = left > stride ? from + left / ceil(left / stride) : *at;
        double parts[LOOKS], before = from, after = from;
        bool is_past = false;
        int i = 0;
        choose_parts(m, parts);
        for (; i <= LOOKS && !is_past; i++) {
            before = after;
            after = i < LOOKS ? from + parts[i] * (to - from) : to;
            TRY(look(m, after, after == *at ? *time : clock_at(m, after), &is_past));
            memcpy(m->looks[1 + i], m->indicators, bytes);
        }
        if (is_past && !(*has_crossed && after == *at)) {
            TRY(locate_crossing(m, before, &after));
            if (after < *at) *time = op_min(*time, op_max(m->time, clock_at(m, *at = after)));
            *has_crossed = true;
            /* An earlier one may hide before it, unless there is no room to look. */
            if (*at - from > shortest) continue;
            return look(m, *at, *time, &is_past);
        }
        if (i > LOOKS && to - from > shortest && may_any_dip(m, parts)) {
            m->stride = (to - from) / 2;
            continue;
        }
        m->stride = op_max(m->stride, 1.5 * (to - from));
        if (after == *at) return true;
        from = to;
        memcpy(m->looks[0], m->indicators, bytes);
    }
}
