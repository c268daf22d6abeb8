/* FMI: model exchange. Relations always follow the present values; the event indicators make
 * the importer's solver stop where one changes. */

#define ENTER_EXCHANGE(phases) \
    ENTER(phases);             \
    REQUIRE(m->interface_type == fmi2ModelExchange)

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    ENTER(EXCHANGING);
    m->now.phase = EVENT_MODE;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    ENTER(EVENT_MODE);
    REQUIRE(info != NULL);
    memset(info, 0, sizeof *info);
    refresh(m, RATES_FRESH);
    note_sides(m);
    return check_assertions(m);
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    ENTER(EVENT_MODE);
    m->now.phase = CONTINUOUS_MODE;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    ENTER(CONTINUOUS_MODE);
    REQUIRE(enter_event_mode != NULL && terminate != NULL);
    refresh(m, RATES_FRESH);
    *enter_event_mode = changed_switch(m) >= 0;
    *terminate = fmi2False;
    return check_assertions(m);
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    ENTER_EXCHANGE(WRITABLE); /* some importers set the time before they initialise */
    REQUIRE(isfinite(time));
    m->now.v[TIME] = time;
    m->now.freshness = STALE;
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real states[], size_t n) {
    ENTER(EXCHANGING);
    REQUIRE(n == N_STATES && (n == 0 || states != NULL));
    for (int i = 0; i < N_STATES; i++) m->now.v[STATES + i] = states[i];
    m->now.freshness = STALE;
    return fmi2OK;
}

static fmi2Status get_per_state(Instance *m, int first, fmi2Real out[], size_t n) {
    if (n != N_STATES || (n > 0 && !out)) return fail(m, "the model has %d states", N_STATES);
    refresh(m, RATES_FRESH);
    for (int i = 0; i < N_STATES; i++) out[i] = m->now.v[first + i];
    return check_finite(m, first, N_STATES);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real out[], size_t n) {
    ENTER_EXCHANGE(READABLE);
    return get_per_state(m, RATES, out, n);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real out[], size_t n) {
    ENTER_EXCHANGE(READABLE);
    return get_per_state(m, STATES, out, n);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real out[], size_t n) {
    ENTER_EXCHANGE(ANY_PHASE);
    REQUIRE(n == N_STATES && (n == 0 || out != NULL));
    for (int i = 0; i < N_STATES; i++) out[i] = NOMINALS[STATES + i];
    return fmi2OK;
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real out[], size_t n) {
    ENTER_EXCHANGE(READABLE);
    REQUIRE(n == N_SWITCHES && (n == 0 || out != NULL));
    refresh(m, RATES_FRESH);
    if (m->now.phase == INITIALISING) compute_rates(m, m->now.v);
    for (int k = 0; k < N_SWITCHES; k++) {
        const bool positive = k < N_SIGNS ? side(m, k) : side(m, k) == m->now.sides[k];
        const double size = fabs(clearance(m, k));
        /* Never zero, and large enough that the product of two does not underflow. */
        out[k] = (positive ? 1 : -1) * (isfinite(size) ? op_max(size, 1e-100) : 1);
    }
    return fmi2OK;
}
