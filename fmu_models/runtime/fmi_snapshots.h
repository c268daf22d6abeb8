/* FMI: saving and restoring an instance. */

typedef struct {
    char guid[sizeof GUID];
    fmi2Type interface_type;
    Snapshot snapshot;
    unsigned long long checksum; /* of all before it */
} Saved;

static unsigned long long checksum(const Saved *saved) {
    const unsigned char *byte = (const unsigned char *)saved;
    unsigned long long hash = 14695981039346656037ULL; /* FNV-1a */
    for (; byte < (const unsigned char *)&saved->checksum; byte++)
        hash = (hash ^ *byte) * 1099511628211ULL;
    return hash;
}

static bool fits(const Instance *m, const Saved *saved) {
    return memcmp(saved->guid, GUID, sizeof GUID) == 0 &&
           saved->interface_type == m->interface_type;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL);
    if (!*state && !(*state = calloc(1, sizeof(Saved)))) return fail(m, "out of memory");
    Saved *saved = *state;
    memcpy(saved->guid, GUID, sizeof GUID);
    saved->interface_type = m->interface_type;
    memcpy(&saved->snapshot, &m->now, sizeof m->now);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL);
    if (!fits(m, state)) return fail(m, "the state is that of another model or interface");
    memcpy(&m->now, &((const Saved *)state)->snapshot, sizeof m->now);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    if (!state) return fmi2OK;
    free(*state);
    *state = NULL;
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL && size != NULL);
    *size = sizeof(Saved);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL && bytes != NULL && size >= sizeof(Saved));
    ((Saved *)state)->checksum = checksum(state);
    memcpy(bytes, state, sizeof(Saved));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL && bytes != NULL && size >= sizeof(Saved));
    Saved *saved = malloc(sizeof(Saved));
    if (!saved) return fail(m, "out of memory");
    memcpy(saved, bytes, sizeof(Saved));
    if (!fits(m, saved) || saved->checksum != checksum(saved)) {
        free(saved);
        return fail(m, "the serialised state is damaged, or that of another model or interface");
    }
    *state = saved;
    return fmi2OK;
}
