/* Switches. Each has an argument, and edges that divide the argument's range into numbered cells.
 * The equations are smooth while every switch stays in the cell that is noted as its side.
 *
 *   below N_KINKS       jumps and kinks that the equations follow at once, such as abs()
 *   below N_LIVE        turning points, at which the solver stops so as to miss no pulse
 *   below N_WATCHED     relations: the equations read the noted side, which events alone change
 *   below N_INDICATORS  relations that only outputs depend on
 *   below N_RELATIONS   relations on time or on discrete values, which need no watching
 *   below N_SWITCHES    phases of waves and exponents, which have no sides and only limit the step */

static inline bool same(double a, double b) { return a == b || (isnan(a) && isnan(b)); }

/* Where a cell begins. */
static inline double edge(const Instance *m, int k, double number) {
    const int count = EDGES[k].count;
    if (count == INTEGERS || isnan(number)) return number;
    if (N_DELAYS > 0 && count == JUMPS) return time_of_jump(m, number);
    return number < 1       ? -INFINITY
           : number > count ? INFINITY
                            : NUMBERS[EDGES[k].first + (int)number - 1];
}

static inline double cell(const Instance *m, int k, double value) {
    int low = 0, high = EDGES[k].count;
    if (high == INTEGERS || isnan(value)) return floor(value);
    if (N_DELAYS > 0 && high == JUMPS) return jumps_until(m, value);
    while (low < high) {
        const int middle = (low + high) / 2;
        if (NUMBERS[EDGES[k].first + middle] <= value) low = middle + 1;
        else high = middle;
    }
    return low;
}

static inline double entry(int first, int count, double number) {
    return number >= 0 && number < count ? NUMBERS[first + (int)number] : NAN;
}

static inline double side(const Instance *m, int k) {
    const double value = m->now.v[SWITCHES + k];
    if (k >= N_LIVE) return cell(m, k, value);
    return EDGES[k].count != INTEGERS ? value >= 0 : isfinite(value) ? floor(value) : 0;
}

static inline void note_sides(Instance *m) {
    for (int k = 0; k < N_LIVE; k++) m->now.v[SIDES + k] = side(m, k);
}

/* How far a switch is from leaving its noted side; negative if it has. */
static inline double clearance(const Instance *m, int k) {
    const double value = m->now.v[SWITCHES + k], noted = m->now.v[SIDES + k];
    return op_min(value - edge(m, k, noted), edge(m, k, noted + 1) - value);
}

static inline bool has_left(const Instance *m, int k) {
    if (same(side(m, k), m->now.v[SIDES + k])) return false;
    return !(m->now.excess[k] > 0 && clearance(m, k) >= -m->now.excess[k]);
}

/* The first of these switches that has left its noted side, or -1. */
static inline int changed_switch(const Instance *m, int first, int end) {
    for (int k = first; k < end; k++)
        if (has_left(m, k)) return k;
    return -1;
}

/* What counts as large for an argument: 1, unless it has always been far smaller. */
static inline double unit_of_switch(const Instance *m, int k) {
    return fmin(1, 1e3 * m->now.peaks[k]);
}

static inline double rounding_of_switch(const Instance *m, int k) {
    return 1e-13 * unit_of_switch(m, k);
}

/* An excursion that is not worth a shorter step. An argument that has always been tiny may be
 * nothing but rounding, so it counts in full only in a model that declares tiny states. */
static inline double negligible(const Instance *m, int k) {
    return SMALL * m->now.tolerance * fmax(unit_of_switch(m, k), LEAST_NOMINAL);
}

/* A crossing by less than this is rounding, and is not worth locating. */
static inline double slack(const Instance *m, int k) {
    return m->now.excess[k] + rounding_of_switch(m, k);
}

static inline void note_peaks(Instance *m, int end) {
    for (int k = 0; k < end; k++)
        m->now.peaks[k] = fmax(m->now.peaks[k], fabs(m->now.v[SWITCHES + k]));
}

/* People count in decimal units. 0.1 + 0.2 must be the 0.3 that a model compares time with. */
static inline double decimal_time(double time) {
    const double whole = rint(time * 1e9) / 1e9;
    return fabs(whole - time) <= 4 * DBL_EPSILON * fabs(time) ? whole : time;
}

static inline void announce(Instance *m, double time) {
    if (time < m->now.next_event) m->now.next_event = time;
}

static inline double time_of_edge(const Instance *m, int k, double number, double slope,
                                  double offset) {
    return decimal_time((edge(m, k, number) - offset) / slope);
}

/* The side of a relation whose argument is slope * time + offset. Announces when it will change. */
static inline double timed_cell(Instance *m, int k, double slope, double offset) {
    /* An importer cannot step from T to just after T, where time > T turns true. */
    const bool exchange = m->interface_type == fmi2ModelExchange;
    const double time = exchange ? nextafter(m->now.instant, INFINITY) : m->now.instant;
    double number = cell(m, k, slope * time + offset);
    if (slope == 0 || !isfinite(slope + offset)) return number;
    for (int tries = 0; tries < 8; tries++) { /* rounding must not disagree with the instants */
        const double lower = time_of_edge(m, k, number, slope, offset);
        const double upper = time_of_edge(m, k, number + 1, slope, offset);
        if (slope > 0 ? time >= upper : time <= upper) {
            number++;
        } else if (slope > 0 ? time < lower : time > lower) {
            number--;
        } else {
            announce(m, slope > 0 ? upper : nextafter(lower, INFINITY));
            break;
        }
    }
    return number;
}

static inline double is_sampled(Instance *m, double start, double interval) {
    double count = rint((m->now.instant - start) / interval);
    if (!(interval > 0)) return 0; /* an assertion reports it */
    if (decimal_time(start + count * interval) > m->now.instant) count--;
    announce(m, decimal_time(start + fmax(count + 1, 0) * interval));
    const bool is_due = count >= 0 && decimal_time(start + count * interval) > m->now.sampled_until;
    m->sampled |= is_due;
    return is_due;
}
