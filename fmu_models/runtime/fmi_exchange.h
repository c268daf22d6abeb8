/* FMI: model exchange. Relations keep their values in continuous-time mode; the event
 * indicators make the importer's solver stop where one is to change. */

#define ENTER_EXCHANGE(phases) \
    ENTER(phases);             \
    REQUIRE(m->interface_type == fmi2ModelExchange)

/* The importer's steps are all that is seen of a delayed signal. */
static fmi2Status extend_history(Instance *m) {
    if (N_DELAYS == 0) return fmi2OK;
    const Piece piece = line_until_now(m);
    return piece.to > piece.from ? append_piece(m, &piece) : fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    ENTER(EXCHANGING);
    if (m->now.phase == CONTINUOUS_MODE) {
        TRY(refresh(m, RATES_FRESH));
        TRY(extend_history(m));
        note_left_limits(m);
    }
    m->now.phase = EVENT_MODE;
    m->now.freshness = STALE;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    ENTER(EVENT_MODE);
    REQUIRE(info != NULL);
    memset(info, 0, sizeof *info);
    Snapshot *now = &m->now;
    bool jumped = false;
    memcpy(m->start, now->v + STATES, sizeof(double) * N_STATES);
    note_instant(m);
    TRY(settle(m));
    if (N_DELAYS > 0) TRY(note_jump(m, &jumped));
    if (jumped) TRY(settle(m));
    note_sides(m);
    note_peaks(m, N_INDICATORS);
    /* The history is only as fine as the importer's steps, so keep those short. */
    if (N_DELAYS > 0) announce(m, now->instant + shortest_delay(m) / 32);
    now->announced = now->next_event;
    info->terminateSimulation = now->ended;
    info->valuesOfContinuousStatesChanged =
        memcmp(m->start, now->v + STATES, sizeof(double) * N_STATES) != 0;
    info->nextEventTimeDefined = now->next_event < 1e50; /* the library's "never" is 1e60 */
    info->nextEventTime = info->nextEventTimeDefined ? now->next_event : 0;
    return fmi2OK;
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
    TRY(refresh(m, N_INDICATORS > N_WATCHED ? ALL_FRESH : RATES_FRESH));
    TRY(extend_history(m));
    note_peaks(m, N_INDICATORS);
    const bool is_due =
        changed_switch(m, N_LIVE, N_INDICATORS) >= 0 || m->now.v[TIME] >= m->now.announced;
    *enter_event_mode = is_due || changed_switch(m, 0, N_LIVE) >= 0 ||
                        !(correction_of_states(m) <= 100);
    if (!is_due) TRY(check_running_assertions(m));
    *terminate = m->now.ended;
    return fmi2OK;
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
    if (first == RATES || m->now.phase == INITIALISING) TRY(refresh(m, RATES_FRESH));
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
    REQUIRE(n == N_INDICATORS && (n == 0 || out != NULL));
    TRY(refresh(m, N_INDICATORS > N_WATCHED ? ALL_FRESH : RATES_FRESH));
    if (m->now.phase == INITIALISING) compute_rates(m, m->now.v);
    for (int k = 0; k < N_INDICATORS; k++) {
        const bool inside = k < N_LIVE ? !has_left(m, k) : !is_beyond(m, k);
        const bool positive = inside != (EDGES[k].count == 1 && m->now.v[SIDES + k] == 0);
        const double size = fabs(clearance(m, k) + (k < N_LIVE ? 0 : slack(m, k)));
        /* Never zero, and large enough that the product of two does not underflow. */
        out[k] = (positive ? 1 : -1) * (isfinite(size) ? op_max(size, 1e-100) : 1);
    }
    return fmi2OK;
}
