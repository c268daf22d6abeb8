/* FMI: from instantiation to the end of an instance. */

static void start_afresh(Instance *m) {
    memset(&m->now, 0, sizeof m->now);
    memcpy(m->now.v, STARTS, sizeof STARTS);
    m->now.phase = INSTANTIATED;
    m->history.count = 0;
    m->now.next_step = m->now.next_event = m->now.announced = INFINITY;
    m->now.tolerance = DEFAULT_TOLERANCE;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

/* Warnings and errors are always logged, and nothing else is. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    ENTER(ANY_PHASE);
    REQUIRE(count == 0 || categories != NULL);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean visible, fmi2Boolean logging) {
    Instance *m = NULL;
    const char *problem = NULL;
    if (!callbacks) return NULL;
    if (!name || !*name) problem = "fmi2Instantiate needs an instance name";
    else if (!guid || strcmp(guid, GUID) != 0) problem = "the guid is not that of this binary";
    else if (type != fmi2CoSimulation && type != fmi2ModelExchange) problem = "unknown fmuType";
    else if (!(m = calloc(1, sizeof *m + strlen(name) + 1))) problem = "out of memory";
    if (problem) {
        log_text(callbacks->logger, callbacks->componentEnvironment, name ? name : "", fmi2Error,
                 problem);
        return NULL;
    }
    strcpy(m->name, name);
    m->interface_type = type;
    m->logger = callbacks->logger;
    m->environment = callbacks->componentEnvironment;
    start_afresh(m);
    return m;
}

void fmi2FreeInstance(fmi2Component c) {
    Instance *m = c;
    if (!m) return;
    free(m->stiff_work);
    free(m->history.pieces);
    free(m);
}

/* The equations hold for all time, so the stop time is not needed. */
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean has_stop_time, fmi2Real stop_time) {
    ENTER(INSTANTIATED);
    REQUIRE(isfinite(start_time));
    REQUIRE(!has_tolerance || (tolerance > 0 && tolerance < 1));
    m->now.tolerance = has_tolerance ? op_max(tolerance, 1e-14) : DEFAULT_TOLERANCE;
    m->now.v[TIME] = start_time;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    ENTER(INSTANTIATED);
    m->now.phase = INITIALISING;
    m->now.freshness = STALE;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    ENTER(INITIALISING);
    Snapshot *now = &m->now;
    bool jumped;
    if (now->freshness == STALE) evaluate_start(m);
    now->phase = FAILED;
    for (int i = 0; i < N_VARIABLES; i++)
        if (KINDS[i] & IS_PARAMETER) TRY(check_finite(m, i, 1));
    TRY(check_assertions(m, N_VARYING_ASSERTIONS, N_ASSERTIONS));
    TRY(check_consistent(m));
    TRY(check_finite(m, STATES, N_STATES));
    TRY(check_assertions(m, N_RUNNING_ASSERTIONS, N_VARYING_ASSERTIONS));
    if (N_DELAYS > 0) TRY(note_jump(m, &jumped));
    reinitialise(m);
    remember(m);
    now->v[INITIAL] = 0;
    now->instant = now->v[TIME];
    now->sampled_until = nextafter(now->instant, -INFINITY);
    now->has_stopped = now->ended;
    keep_for_replay(m);
    if (m->interface_type == fmi2CoSimulation) {
        TRY(settle(m));
    } else { /* the importer makes the first event */
        evaluate_released(m);
        now->freshness = RATES_FRESH;
    }
    note_sides(m);
    now->phase = m->interface_type == fmi2CoSimulation ? STEPPING : EVENT_MODE;
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c) {
    ENTER(RUNNING);
    fmi2Status status = HAS_EVENTS ? refresh(m, RATES_FRESH) : fmi2OK;
    m->now.phase = TERMINATED;
    m->now.v[TERMINAL] = 1;
    if (USES_TERMINAL && status == fmi2OK) {
        m->now.instant = m->now.v[TIME];
        note_left_limits(m);
        status = settle(m);
    }
    return status;
}

fmi2Status fmi2Reset(fmi2Component c) {
    ENTER(ANY_PHASE);
    start_afresh(m);
    return fmi2OK;
}
