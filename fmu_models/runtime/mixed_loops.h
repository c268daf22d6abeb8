/* Loops that pass through relations, as those of ideal diodes and friction do. The generated code
 * solves the Real unknowns with the relations held, and asks here whether they agree with that. */

typedef struct {
    int number, size;
    const int *relations;
} MixedLoop;

enum { FEW_RELATIONS = 12 };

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

/* Whether this guess has a relation otherwise than the search began with. Of few relations every
 * combination is tried; of many, a few at a time, picked by a hash. */
static inline bool is_flipped(const MixedLoop *loop, unsigned guess, int i) {
    if (loop->size <= FEW_RELATIONS) return guess >> i & 1;
    unsigned hash = (guess * 2654435761u) ^ ((unsigned)i * 2246822519u);
    hash = (hash ^ hash >> 15) * 2654435761u;
    return (hash >> 8) % (unsigned)loop->size <= guess % 4;
}

/* First take what the solution says: of all relations, then of one at a time, which cannot go in
 * circles in a passive circuit. Then begin again from other guesses. False when none is left. */
static inline bool guess_again(Instance *m, const MixedLoop *loop, int round) {
    const int together = 6 + loop->size, singly = together + 8 * loop->size;
    const bool is_few = loop->size <= FEW_RELATIONS;
    const int guess = round - singly + 1;
    const bool begins_again = guess > 0 && (is_few || guess % 5 == 1);
    for (int i = 0; i < loop->size; i++) {
        const int k = loop->relations[i];
        double *noted = &m->now.v[SIDES + k];
        if (round == 0) m->search.first[i] = *noted;
        if (begins_again) {
            const bool flips = EDGES[k].count == 1 && is_flipped(loop, (unsigned)guess, i);
            *noted = flips ? 1 - m->search.first[i] : m->search.first[i];
        } else if (!isnan(side(m, k)) && side(m, k) != *noted) {
            *noted = side(m, k);
            if (round >= together && guess <= 0) break;
        }
    }
    return guess < 1 << (is_few ? loop->size : FEW_RELATIONS);
}

static inline bool is_consistent(Instance *m, const MixedLoop *loop) {
    if (!m->released) return true;
    Search *search = &m->search;
    const double worst = contradiction(m, loop);
    /* At the very switching point, rounding may contradict both sides. */
    if (worst < 0 || search->round < 0 || (search->round >= 4 && worst < 1e-9)) {
        /* The library's one-way clutch has a narrow gap with no solution, which must be crossed. */
        int *flag = worst > 1e-4 ? &m->now.inconsistent : &m->now.strained;
        if (worst > 1e-6 && !*flag) *flag = 1 + loop->number;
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
