/* What a scenario's expressions can do that C cannot, or does otherwise.
 * The file that includes this defines `law_real`, and LAW(f) as libm's f for that type. */
#ifndef PETC_OPERATIONS_H
#define PETC_OPERATIONS_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

/* A comparison, min or max further out would hide that a part had no value. */
static inline law_real checked(bool *defined, law_real x) {
    if (!isfinite(x)) *defined = false;
    return x;
}

static inline law_real square(law_real x) { return x * x; }

static inline law_real sign(law_real x) { return (law_real)((x > 0) - (x < 0)); }

static inline law_real lesser(law_real a, law_real b) { return b < a ? b : a; }

static inline law_real greater(law_real a, law_real b) { return b > a ? b : a; }

static inline law_real clip(law_real x, law_real low, law_real high) {
    return lesser(greater(x, low), high);
}

/* With the sign of the divisor. */
static inline law_real modulo(law_real x, law_real divisor) {
    const law_real rest = LAW(fmod)(x, divisor);
    if (rest == 0) return LAW(copysign)(0, divisor);
    return (rest < 0) != (divisor < 0) ? rest + divisor : rest;
}

typedef struct {
    double time, value;
} row;

/* Of two rows at one time the later counts. Outside the table, its nearest row does. */
static inline double look_up(const row table[], int32_t count, bool hold, double time) {
    int32_t first = 0, after = count;
    while (after - first > 1) {
        const int32_t middle = first + (after - first) / 2;
        if (table[middle].time <= time) first = middle;
        else after = middle;
    }
    const row *from = &table[first];
    if (hold || after == count || time <= from->time) return from->value;
    const row *to = &table[after];
    return from->value + (to->value - from->value) / (to->time - from->time) * (time - from->time);
}

#endif
