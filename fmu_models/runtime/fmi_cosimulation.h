/* FMI: co-simulation. */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    ENTER(STEPPING);
    if (!(step > 0 && step <= DBL_MAX))
        return fail(m, "the step must be positive and finite, not %g", step);
    if (!(fabs(time - m->now.v[TIME]) <= 5e-10 + 1e-12 * fabs(m->now.v[TIME])))
        return fail(m, "the step starts at t = %.17g, but the model is at t = %.17g", time,
                    m->now.v[TIME]);
    const fmi2Status status = advance(m, time, step);
    if (status == fmi2Error) m->now.phase = FAILED;
    return status;
}

static fmi2Status unsupported(fmi2Component c, const char *function) {
    return c ? fail((Instance *)c, "this FMU does not support %s", function) : fmi2Error;
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    return unsupported(c, __func__);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer orders[], fmi2Real out[]) {
    return unsupported(c, __func__);
}

fmi2Status fmi2CancelStep(fmi2Component c) { return unsupported(c, __func__); }

/* The standard's answer for a status that is not available is fmi2Discard. */
static fmi2Status no_status(fmi2Component c) { return c ? fmi2Discard : fmi2Error; }

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *out) {
    ENTER(STEPPING | TERMINATED | FAILED);
    REQUIRE(out != NULL);
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *out = m->now.v[TIME];
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *out) {
    ENTER(STEPPING | TERMINATED | FAILED);
    REQUIRE(out != NULL);
    if (kind != fmi2Terminated) return fmi2Discard;
    *out = m->now.has_stopped;
    return fmi2OK;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *out) {
    return no_status(c);
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *out) {
    return no_status(c);
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *out) {
    return no_status(c);
}
