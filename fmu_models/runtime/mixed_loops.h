/* Loops that pass through relations, as those of ideal diodes and friction do. The generated code
 * solves the Real unknowns with the relations held, and asks here whether they agree with that. */

typedef struct {
    int number, size;
    const int *relations;
} MixedLoop;

enum { MOST_GUESSES = 4096 };

static inline void begin_search(Instance *m) {
    m->search.round = 0;
    m->search.least = INFINITY;
    m->search.unsolved = m->now.unsolved;
    m->search.ambiguous = m->now.ambiguous;
    if (m->released) m->now.unsolved = 0;
}

/* By how much the solution contradicts the relations; negative if it does not. */
static inline double contradiction(const Instance *m, const MixedLoop *loop) {
    double worst = -1;
    if (m->now.unsolved) return INFINITY;
    for (int i = 0; i < loop->size; i++) {
        const int k = loop->relations[i];
        if (!isnan(side(m, k)) && side(m, k) != m->now.v[SIDES + k])
            worst = fmax(worst, fmax(0, -clearance(m, k)));
    }
    return worst;
}

/* First take what the solution says: of all relations, then of one at a time, which cannot go in
 * circles in a passive circuit. Then try the combinations in turn. False when none is left. */
static inline bool guess_again(Instance *m, const MixedLoop *loop, int round) {
    const int together = 6 + loop->size, singly = together + 8 * loop->size;
    const int combination = round - singly + 1;
    for (int i = 0; i < loop->size; i++) {
        const int k = loop->relations[i];
        double *noted = &m->now.v[SIDES + k];
        if (round == 0) m->search.first[i] = *noted;
        if (combination > 0) {
            const bool flips = EDGES[k].count == 1 && (combination >> (i % 12) & 1);
            *noted = flips ? 1 - m->search.first[i] : m->search.first[i];
        } else if (!isnan(side(m, k)) && side(m, k) != *noted) {
            *noted = side(m, k);
            if (round >= together) break;
        }
    }
    return combination < (loop->size < 12 ? 1 << loop->size : MOST_GUESSES);
}

static inline bool is_consistent(Instance *m, const MixedLoop *loop) {
    if (!m->released) return true;
    Search *search = &m->search;
    const double worst = contradiction(m, loop);
    /* At the very switching point, rounding may contradict both sides. */
    if (worst < 0 || search->round < 0 || (search->round >= 4 && worst < 1e-9)) {
        if (worst > 1e-6 && !m->now.inconsistent) m->now.inconsistent = 1 + loop->number;
        if (search->unsolved) m->now.unsolved = search->unsolved;
        return true;
    }
    if (worst < search->least || search->round == 0) {
        search->least = worst;
        for (int i = 0; i < loop->size; i++) search->best[i] = m->now.v[SIDES + loop->relations[i]];
    }
    if (!guess_again(m, loop, search->round++)) {
        for (int i = 0; i < loop->size; i++) m->now.v[SIDES + loop->relations[i]] = search->best[i];
        search->round = -1;
    }
    m->now.unsolved = 0;
    m->now.ambiguous = search->ambiguous;
    return false;
}
