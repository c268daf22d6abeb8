/* Variables of every numeric type, as doubles. */

enum { BATCH = 64 }; /* doubles in one call */

typedef union {
    double float64;
    float float32;
    int8_t int8;
    uint8_t uint8;
    int16_t int16;
    uint16_t uint16;
    int32_t int32;
    uint32_t uint32;
    int64_t int64;
    uint64_t uint64;
} Scalar;

static inline bool move(Instance *m, Call call, const unsigned *references, size_t count,
                        void *values, size_t size) {
    if (m->shared->version == 3 && call != GET + CLOCK)
        return CALL(call, (void *, const unsigned *, size_t, void *, size_t), references, count,
                    values, size);
    return CALL(call, (void *, const unsigned *, size_t, void *), references, count, values);
}

/* `direction` is GET or SET. */
static inline bool move_whole(Instance *m, Call direction, const Declaration *d, void *data) {
    return move(m, direction + d->type, &d->reference, 1, data, d->size);
}

static inline double negated(const Declaration *d, double value) {
    return !d->is_negated ? value : d->type >= FLAG8 ? 1 - value : -value;
}

/* False for an integer that no double holds. */
static bool from_fmu(const Declaration *d, const void *data, double *out) {
    const int i = d->index;
    double value = 0;
    switch (d->type) {
    case FLOAT64: value = ((const double *)data)[i]; break;
    case FLOAT32: value = ((const float *)data)[i]; break;
    case INT8: value = ((const int8_t *)data)[i]; break;
    case UINT8: value = ((const uint8_t *)data)[i]; break;
    case INT16: value = ((const int16_t *)data)[i]; break;
    case UINT16: value = ((const uint16_t *)data)[i]; break;
    case INT32: value = ((const int32_t *)data)[i]; break;
    case UINT32: value = ((const uint32_t *)data)[i]; break;
    case FLAG32: value = ((const int32_t *)data)[i] != 0; break;
    case INT64:
        value = (double)((const int64_t *)data)[i];
        if (value >= 0x1p63 || (int64_t)value != ((const int64_t *)data)[i]) return false;
        break;
    case UINT64:
        value = (double)((const uint64_t *)data)[i];
        if (value >= 0x1p64 || (uint64_t)value != ((const uint64_t *)data)[i]) return false;
        break;
    default: value = ((const uint8_t *)data)[i] != 0;
    }
    *out = negated(d, value);
    return true;
}

static void to_fmu(const Declaration *d, void *data, double value) {
    const int i = d->index;
    value = negated(d, value);
    switch (d->type) {
    case FLOAT64: ((double *)data)[i] = value; break;
    case FLOAT32: ((float *)data)[i] = (float)value; break;
    case INT8: ((int8_t *)data)[i] = (int8_t)value; break;
    case INT16: ((int16_t *)data)[i] = (int16_t)value; break;
    case UINT16: ((uint16_t *)data)[i] = (uint16_t)value; break;
    case INT32:
    case FLAG32: ((int32_t *)data)[i] = (int32_t)value; break;
    case UINT32: ((uint32_t *)data)[i] = (uint32_t)value; break;
    case INT64: ((int64_t *)data)[i] = (int64_t)value; break;
    case UINT64: ((uint64_t *)data)[i] = (uint64_t)value; break;
    default: ((uint8_t *)data)[i] = (uint8_t)value;
    }
}

static inline bool is_plain(const Declaration *d) {
    return d->type == FLOAT64 && !d->array && !d->is_negated && !d->is_clocked;
}

/* `fetched` is the array that was got last, so that neighbouring elements share one call. */
static bool get_one(Instance *m, unsigned variable, double *out, const void **fetched) {
    const Declaration *d = &m->variables[variable].declared;
    Scalar scalar = {0};
    void *data = d->array ? d->array : &scalar;
    if (!d->array || d->array != *fetched) TRY(move_whole(m, GET, d, data));
    if (d->array) *fetched = d->array;
    return from_fmu(d, data, out) || note_fault(m, INEXACT, variable, OK);
}

static bool get_values(Instance *m, const unsigned *variables, size_t count, double *values) {
    unsigned references[BATCH];
    double got[BATCH];
    size_t places[BATCH], batched = 0;
    const void *fetched = NULL;
    for (size_t i = 0; i < count; i++) {
        Variable *variable = &m->variables[variables[i]];
        if (variable->is_held || (variable->declared.is_clocked && !m->is_initialising)) {
            values[i] = variable->value;
        } else if (is_plain(&variable->declared)) {
            references[batched] = variable->declared.reference;
            places[batched++] = i;
        } else {
            TRY(get_one(m, variables[i], &values[i], &fetched));
            if (variable->declared.is_clocked) variable->value = values[i];
        }
        if (batched == BATCH || (batched && i + 1 == count)) {
            TRY(move(m, GET + FLOAT64, references, batched, got, batched));
            for (; batched; batched--) values[places[batched - 1]] = got[batched - 1];
        }
    }
    return true;
}

static inline bool fits(const Declaration *d, double value) {
    if (value < d->lowest || value > d->highest) return false;
    if (d->type > FLOAT32 && value != floor(value)) return false;
    for (int i = 0; i < d->item_count; i++)
        if (d->items[i] == value) return true;
    return d->item_count == 0;
}

static inline bool hold(Instance *m, unsigned index, double value) {
    Variable *variable = &m->variables[index];
    if (!fits(&variable->declared, value)) {
        note_fault(m, MISFIT, index, OK);
        m->shared->fault.value = value;
        return false;
    }
    variable->value = value;
    variable->is_held = !variable->is_known || value != variable->applied;
    m->holds_any |= variable->is_held;
    return true;
}

static bool send_held(Instance *m) {
    unsigned references[BATCH];
    double values[BATCH];
    size_t batched = 0;
    const Declaration *unsent = NULL; /* an array with new elements */
    Variable *const end = m->variables + m->variable_count;
    /* Every get comes before the first set, as co-simulation demands. */
    for (Variable *each = m->variables, *last = NULL; each < end; each++) {
        const Declaration *d = &each->declared;
        if (!each->is_held || !d->array || (last && last->declared.array == d->array)) continue;
        TRY(move_whole(m, GET, d, d->array));
        last = each;
    }
    for (Variable *each = m->variables; each < end; each++) {
        const Declaration *d = &each->declared;
        if (!each->is_held) continue;
        each->is_held = false;
        each->applied = each->value;
        /* With no events, a needless set does no harm, and some FMUs clear their inputs. */
        each->is_known = m->shared->kind != PLAIN;
        if (is_plain(d)) {
            references[batched] = d->reference;
            values[batched++] = each->value;
        } else if (d->array) {
            if (unsent && unsent->array != d->array) TRY(move_whole(m, SET, unsent, unsent->array));
            to_fmu(unsent = d, d->array, each->value);
        } else {
            Scalar scalar;
            to_fmu(d, &scalar, each->value);
            TRY(move_whole(m, SET, d, &scalar));
        }
        if (batched < BATCH) continue;
        TRY(move(m, SET + FLOAT64, references, batched, values, batched));
        batched = 0;
    }
    if (unsent) TRY(move_whole(m, SET, unsent, unsent->array));
    m->holds_any = false;
    return !batched || move(m, SET + FLOAT64, references, batched, values, batched);
}
