/* Whether an event indicator may have crossed zero and come back between the points at which it
 * was looked at. This limits the steps of our own FMUs, and the looks of ../importer. */

enum { NO_LOOK = -1, LOOKS = 3 }; /* between the two ends of a stretch */

/* `values` are at the start, at the three `parts` and at the end, positive on the present side.
 *
 * Each inner value gives a parabola through the ends. If the indicator is resolved, their sags
 * agree. So the bound on the true sag grows with their spread, steeply enough that a wave which
 * the looks only hit at random does not pass. A dip by `harmless` and a spread that `noise` in the
 * values explains do not count. */
static inline bool may_dip(const double values[LOOKS + 2], const double parts[LOOKS],
                           double harmless, double noise) {
    const double first = values[0], last = values[LOOKS + 1], rise = last - first;
    double most = -INFINITY, least = INFINITY;
    /* It tells only its sign, or moves by single roundings: no shorter stretch would show more. */
    for (int i = 0; i <= LOOKS; i++)
        if (values[i] == values[i + 1]) return false;
    for (int i = 0; i < LOOKS; i++) {
        const double s = parts[i], sag = (first + s * rise - values[1 + i]) / (s * (1 - s));
        most = op_max(most, sag);
        least = op_min(least, sag);
    }
    const double sag = most + op_max(most, 0) + 16 * op_max(most - least - 20 * noise, 0);
    const double lowest = first - (sag - rise) * (sag - rise) / (4 * sag);
    return sag > fabs(rise) && lowest < fmin(0, fmin(first, last)) - harmless;
}
