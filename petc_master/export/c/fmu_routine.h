/* The FMI calls that have nothing to do with the agent. */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER();
    REQUIRE(state);
    if (!*state && !(*state = malloc(sizeof m->now))) return fail(m, "out of memory");
    memcpy(*state, &m->now, sizeof m->now);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    ENTER();
    REQUIRE(state && memcmp(state, GUID, sizeof GUID) == 0);
    memcpy(&m->now, state, sizeof m->now);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (state) {
        free(*state);
        *state = NULL;
    }
    return c ? fmi2OK : fmi2Error;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

/* Warnings and errors are always logged, and nothing else is. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String of[]) {
    (void)on, (void)n, (void)of;
    return c ? fmi2OK : fmi2Error;
}

/* The first step tells the start time. */
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    (void)has_tolerance, (void)tolerance, (void)start, (void)has_stop, (void)stop;
    return c ? fmi2OK : fmi2Error;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return c ? fmi2OK : fmi2Error; }

fmi2Status fmi2Terminate(fmi2Component c) { return c ? fmi2OK : fmi2Error; }

#define NO_VARIABLE(function, type)                                                           \
    fmi2Status function(fmi2Component c, const fmi2ValueReference vr[], size_t n, type x[]) { \
        (void)vr, (void)x;                                                                    \
        return n ? fail(c, "every variable is a Real") : fmi2OK;                              \
    }
NO_VARIABLE(fmi2GetInteger, fmi2Integer)
NO_VARIABLE(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLE(fmi2GetString, fmi2String)
NO_VARIABLE(fmi2SetInteger, const fmi2Integer)
NO_VARIABLE(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLE(fmi2SetString, const fmi2String)

/* The standard's answer for a status that is not available is fmi2Discard. */
#define NO_STATUS(function, type)                                              \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, type *x) { \
        (void)kind, (void)x;                                                   \
        return c ? fmi2Discard : fmi2Error;                                    \
    }
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetRealStatus, fmi2Real)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetBooleanStatus, fmi2Boolean)
NO_STATUS(fmi2GetStringStatus, fmi2String)

static fmi2Status unsupported(fmi2Component c) {
    return fail(c, "the description rules this call out");
}

fmi2Status fmi2CancelStep(fmi2Component c) { return unsupported(c); }

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    (void)state, (void)size;
    return unsupported(c);
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t n) {
    (void)state, (void)bytes, (void)n;
    return unsupported(c);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t n,
                                   fmi2FMUstate *state) {
    (void)state, (void)bytes, (void)n;
    return unsupported(c);
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference of[], size_t m,
                                        const fmi2ValueReference by[], size_t n,
                                        const fmi2Real seed[], fmi2Real out[]) {
    (void)of, (void)m, (void)by, (void)n, (void)seed, (void)out;
    return unsupported(c);
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    (void)vr, (void)n, (void)orders, (void)values;
    return unsupported(c);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer orders[], fmi2Real out[]) {
    (void)vr, (void)n, (void)orders, (void)out;
    return unsupported(c);
}
