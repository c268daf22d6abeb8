/* FMI: getting and setting variables, and their derivatives along a direction. */

static inline fmi2Status check_references(const Instance *m, const fmi2ValueReference references[],
                                          size_t count, const void *values, int type) {
    if (count > 0 && (!references || !values))
        return fail(m, "the value references or the values are NULL");
    for (size_t i = 0; i < count; i++)
        if (references[i] >= N_VARIABLES || !(KINDS[references[i]] & type))
            return fail(m, "no variable of this type has the value reference %u", references[i]);
    return fmi2OK;
}

static inline fmi2Status prepare_get(Instance *m, const fmi2ValueReference references[],
                                     size_t count, const void *values, int type) {
    TRY(check_references(m, references, count, values, type));
    TRY(refresh(m, ALL_FRESH));
    for (size_t i = 0; i < count; i++) TRY(check_finite(m, (int)references[i], 1));
    return fmi2OK;
}

static inline bool is_state(fmi2ValueReference reference) {
    return reference >= STATES && reference < RATES;
}

/* Besides what is settable, a state may be set in model exchange. */
static NOINLINE fmi2Status check_is_state(const Instance *m, fmi2ValueReference reference) {
    if (m->now.phase & EXCHANGING && is_state(reference)) return fmi2OK;
    return fail(m, "%s may not be set %s", NAMES[reference],
                KINDS[reference] & HAS_START ? phase_name(m->now.phase) : "at any time");
}

static inline fmi2Status prepare_set(Instance *m, const fmi2ValueReference references[],
                                     size_t count, const void *values, int type) {
    const int settable = m->now.phase & RUNNING ? IS_INPUT : IS_INPUT | HAS_START;
    TRY(check_references(m, references, count, values, type));
    for (size_t i = 0; i < count; i++)
        if (!(KINDS[references[i]] & settable)) TRY(check_is_state(m, references[i]));
    m->now.freshness = STALE;
    return fmi2OK;
}

#define WRITABLE (INSTANTIATED | INITIALISING | RUNNING)

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real out[]) {
    ENTER(READABLE);
    TRY(prepare_get(m, vr, n, out, IS_REAL));
    for (size_t i = 0; i < n; i++) out[i] = m->now.v[vr[i]];
    return fmi2OK;
}

static fmi2Status get_whole(Instance *m, const fmi2ValueReference vr[], size_t n, int out[],
                            int type) {
    TRY(prepare_get(m, vr, n, out, type));
    for (size_t i = 0; i < n; i++) {
        const double value = m->now.v[vr[i]];
        if (fabs(value) > 2147483647.0 || value != floor(value))
            return fail(m, "%s = %.17g does not fit an Integer", NAMES[vr[i]], value);
        out[i] = (int)value;
    }
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          fmi2Integer out[]) {
    ENTER(READABLE);
    return get_whole(m, vr, n, out, IS_INTEGER);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          fmi2Boolean out[]) {
    ENTER(READABLE);
    return get_whole(m, vr, n, out, IS_BOOLEAN);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         fmi2String out[]) {
    ENTER(READABLE);
    return check_references(m, vr, n, out, 0);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real values[]) {
    ENTER(WRITABLE);
    TRY(prepare_set(m, vr, n, values, IS_REAL));
    for (size_t i = 0; i < n; i++)
        if (!isfinite(values[i])) return fail(m, "%s cannot be set to %g", NAMES[vr[i]], values[i]);
    for (size_t i = 0; i < n; i++) m->now.v[vr[i]] = values[i];
    return fmi2OK;
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          const fmi2Integer values[]) {
    ENTER(WRITABLE);
    TRY(prepare_set(m, vr, n, values, IS_INTEGER));
    for (size_t i = 0; i < n; i++) m->now.v[vr[i]] = values[i];
    return fmi2OK;
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                          const fmi2Boolean values[]) {
    ENTER(WRITABLE);
    TRY(prepare_set(m, vr, n, values, IS_BOOLEAN));
    for (size_t i = 0; i < n; i++) m->now.v[vr[i]] = values[i] != fmi2False;
    return fmi2OK;
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                         const fmi2String values[]) {
    ENTER(WRITABLE);
    return check_references(m, vr, n, values, 0);
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t n_unknowns, const fmi2ValueReference knowns[],
                                        size_t n_knowns, const fmi2Real direction[],
                                        fmi2Real out[]) {
    ENTER(READABLE);
    const bool at_start = m->now.phase == INITIALISING;
    TRY(check_references(m, knowns, n_knowns, direction, IS_REAL));
    for (size_t i = 0; i < n_knowns; i++) {
        const int kind = KINDS[knowns[i]];
        if (knowns[i] == TIME || kind & IS_INPUT || is_state(knowns[i])) continue;
        if (!at_start || !(kind & HAS_START))
            return fail(m, "%s is neither a state nor an input%s", NAMES[knowns[i]],
                        at_start ? ", and cannot be set" : "");
    }
    TRY(prepare_get(m, unknowns, n_unknowns, out, IS_REAL));
    double *d = calloc(N_VALUES, sizeof(double));
    if (!d) return fail(m, "out of memory");
    for (size_t i = 0; i < n_knowns; i++) d[knowns[i]] += direction[i];
    /* An importer may ask for the rates' Jacobian before it has left initialisation. */
    bool is_initial_problem = at_start;
    for (size_t i = 0; i < n_knowns; i++)
        if (is_state(knowns[i]) && !(KINDS[knowns[i]] & HAS_START)) is_initial_problem = false;
    (is_initial_problem ? compute_start_tangents : compute_tangents)(m, m->now.v, d);
    for (size_t i = 0; i < n_unknowns; i++) out[i] = d[unknowns[i]];
    free(d);
    for (size_t i = 0; i < n_unknowns; i++)
        if (!isfinite(out[i])) return fail(m, "%s has no derivative here", NAMES[unknowns[i]]);
    return fmi2OK;
}
