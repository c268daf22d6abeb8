/* FMI: saving and restoring an instance. */

typedef struct {
    unsigned long long checksum; /* of all after it */
    char guid[sizeof GUID];
    fmi2Type interface_type;
    Snapshot snapshot;
    size_t count;
    Piece pieces[];
} Saved;

static size_t size_of(const Saved *saved) { return sizeof(Saved) + saved->count * sizeof(Piece); }

static unsigned long long checksum(const Saved *saved) {
    const unsigned char *bytes = (const unsigned char *)saved;
    unsigned long long hash = 14695981039346656037ULL; /* FNV-1a */
    for (size_t i = sizeof saved->checksum; i < size_of(saved); i++)
        hash = (hash ^ bytes[i]) * 1099511628211ULL;
    return hash;
}

static bool fits(const Instance *m, const Saved *saved) {
    return memcmp(saved->guid, GUID, sizeof GUID) == 0 &&
           saved->interface_type == m->interface_type;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL);
    const size_t pieces = m->history.count * sizeof(Piece);
    Saved *saved = realloc(*state, sizeof(Saved) + pieces);
    if (!saved) return fail(m, "out of memory");
    *state = memset(saved, 0, sizeof(Saved));
    saved->count = m->history.count;
    if (pieces) memcpy(saved->pieces, m->history.pieces, pieces);
    memcpy(saved->guid, GUID, sizeof GUID);
    saved->interface_type = m->interface_type;
    memcpy(&saved->snapshot, &m->now, sizeof m->now);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL);
    if (!fits(m, state)) return fail(m, "the state is that of another model or interface");
    const Saved *saved = state;
    if (!make_room(&m->history, saved->count)) return fail(m, "out of memory");
    m->history.count = saved->count;
    if (saved->count) memcpy(m->history.pieces, saved->pieces, saved->count * sizeof(Piece));
    memcpy(&m->now, &saved->snapshot, sizeof m->now);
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
    *size = size_of(state);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL && bytes != NULL && size >= size_of(state));
    ((Saved *)state)->checksum = checksum(state);
    memcpy(bytes, state, size_of(state));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    REQUIRE(state != NULL && bytes != NULL && size >= sizeof(Saved));
    Saved *saved = malloc(size);
    if (!saved) return fail(m, "out of memory");
    memcpy(saved, bytes, size);
    const bool is_whole = saved->count <= (size - sizeof(Saved)) / sizeof(Piece);
    if (!fits(m, saved) || !is_whole || saved->checksum != checksum(saved)) {
        free(saved);
        return fail(m, "the serialised state is damaged, or that of another model or interface");
    }
    *state = saved;
    return fmi2OK;
}
