/* The past of the signals that delay() is applied to: a polynomial for each step of the solver.
 * Their jumps are counted, so that each comes back as an event. */

/* The last piece that begins at or before this time, and has no more jumps before it. */
static inline size_t piece_at(const History *history, double time, double jumps) {
    size_t low = 0, high = history->count;
    while (high - low > 1) {
        const size_t middle = (low + high) / 2;
        const Piece *piece = &history->pieces[middle];
        if (piece->jumps <= jumps && piece->from <= time) low = middle;
        else high = middle;
    }
    return low;
}

static inline double jumps_until(const Instance *m, double time) {
    const History *history = &m->history;
    return history->count ? history->pieces[piece_at(history, time, INFINITY)].jumps : 0;
}

static inline double time_of_jump(const Instance *m, double number) {
    const History *history = &m->history;
    if (!history->count || number <= history->pieces[0].jumps)
        return number > 0 && !history->count ? INFINITY : -INFINITY;
    const size_t next = piece_at(history, INFINITY, number - 1) + 1;
    return next < history->count ? history->pieces[next].from : INFINITY;
}

static inline double delayed(const Instance *m, int k, double time, double jumps) {
    if (!m->history.count) return m->now.v[DELAYS[k].signal];
    const Piece *piece = &m->history.pieces[piece_at(&m->history, time, jumps)];
    if (piece->jumps < jumps && piece + 1 < m->history.pieces + m->history.count) piece++;
    if (time >= piece->to) return piece->values[k][NODES - 1];
    if (time <= piece->from) return piece->values[k][0];
    const double s = (NODES - 1) * (time - piece->from) / (piece->to - piece->from);
    double values[NODES];
    memcpy(values, piece->values[k], sizeof values);
    for (int order = 1; order < NODES; order++) /* Neville's scheme */
        for (int i = 0; i + order < NODES; i++)
            values[i] += (s - i) / order * (values[i + 1] - values[i]);
    return values[0];
}

static inline bool make_room(History *history, size_t count) {
    if (count <= history->room) return true;
    Piece *pieces = realloc(history->pieces, 2 * count * sizeof(Piece));
    if (!pieces) return false;
    history->pieces = pieces;
    history->room = 2 * count;
    return true;
}

static inline fmi2Status append_piece(Instance *m, const Piece *piece) {
    History *history = &m->history;
    if (history->count > 0 && history->count == history->room) {
        double longest = 0;
        for (int k = 0; k < N_DELAYS; k++) longest = fmax(longest, m->now.v[DELAYS[k].longest]);
        const size_t old = piece_at(history, piece->from - 1.001 * longest, INFINITY);
        if (old > history->count / 4) {
            history->count -= old;
            memmove(history->pieces, history->pieces + old, history->count * sizeof(Piece));
        }
    }
    if (!make_room(history, history->count + 1)) return fail(m, "there is no memory for delay()");
    history->pieces[history->count++] = *piece;
    return fmi2OK;
}

/* The piece that follows the last, as a straight line to the signals' present values. */
static inline Piece line_until_now(const Instance *m) {
    const Piece *last = m->history.count ? &m->history.pieces[m->history.count - 1] : NULL;
    Piece piece = {.from = last ? last->to : m->now.v[TIME], .to = m->now.v[TIME]};
    piece.jumps = last ? last->jumps : 0;
    for (int k = 0; k < N_DELAYS; k++) {
        const double end = m->now.v[DELAYS[k].signal],
                     first = last ? last->values[k][NODES - 1] : end;
        for (int i = 0; i < NODES; i++)
            piece.values[k][i] = end + (first - end) * (NODES - 1 - i) / (NODES - 1);
    }
    return piece;
}

static inline double signal_tolerance(const Instance *m, const double *values) {
    return m->now.tolerance * (fmax(fabs(values[0]), fabs(values[NODES - 1])) + SMALL);
}

/* If a signal is not where its history ends, count a jump. */
static inline fmi2Status note_jump(Instance *m, bool *jumped) {
    Piece piece = line_until_now(m);
    *jumped = false;
    for (int k = 0; k < N_DELAYS; k++) {
        double *values = piece.values[k];
        if (fabs(values[0] - values[NODES - 1]) > signal_tolerance(m, values)) *jumped = true;
        for (int i = 0; i < NODES; i++) values[i] = values[NODES - 1];
    }
    piece.from = piece.to;
    piece.jumps += *jumped;
    return *jumped || !m->history.count ? append_piece(m, &piece) : fmi2OK;
}

/* Whether the polynomial can be trusted, judged by its fourth differences. */
static inline bool is_resolved(const Instance *m, const Piece *piece) {
    for (int k = 0; k < N_DELAYS; k++)
        for (const double *u = piece->values[k]; u + 4 < piece->values[k] + NODES; u++)
            if (fabs(u[0] - 4 * u[1] + 6 * u[2] - 4 * u[3] + u[4]) >
                1000 * signal_tolerance(m, piece->values[k]))
                return false;
    return true;
}

/* No step may be longer, or it would need its own result. A signal that only jumps is exempt. */
static inline double shortest_delay(const Instance *m) {
    double shortest = INFINITY;
    for (int k = 0; k < N_DELAYS; k++) {
        const double duration = m->now.v[DELAYS[k].duration];
        const bool has_moving_input = DELAYS[k].has_input && m->interface_type == fmi2ModelExchange;
        if (duration > 0 && (DELAYS[k].moves || has_moving_input))
            shortest = fmin(shortest, duration);
    }
    return shortest;
}
