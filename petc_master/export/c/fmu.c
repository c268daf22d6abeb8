/* The agent as an FMI 2.0 co-simulation FMU, in one translation unit.
 * It samples its inputs at the start of a step, and its outputs show the result at the end. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Another FMU in the same process may have an agent of the same name. */
#if defined __GNUC__ && !defined _WIN32
#pragma GCC visibility push(hidden)
#include "name_agent.c"
#pragma GCC visibility pop
#else
#include "name_agent.c"
#endif

/* GENERATED: identity */

#include "fmi2Functions.h"

/* The value references. Every variable is a Real. */
enum {
    V_PERIOD,
    V_MEASURED,
    V_RECEIVED = V_MEASURED + NAME_MEASUREMENTS, /* for each sender, a count and then values */
    V_SAFE = V_RECEIVED + NAME_SENDERS * (1 + NAME_MOST_HELD),
    V_CONTROL = V_SAFE + NAME_INPUTS,
    V_SENT = V_CONTROL + NAME_INPUTS,
    V_SENT_COUNT = V_SENT + NAME_OUTPUTS,
    V_ETA,
    V_FLAGS,
    V_END
};

typedef struct {
    char guid[sizeof GUID];
    name_agent agent;
    double given[V_CONTROL];
    bool is_set[V_CONTROL];
    uint32_t sent_count;
    bool is_stepping;
    int64_t sampled_at;
} snapshot;

typedef struct {
    snapshot now;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char label[];
} instance;

static void tell(const instance *m, fmi2Status status, const char *text) {
    const char *category = status == fmi2Error ? "logStatusError" : "logStatusWarning";
    if (m && m->logger) m->logger(m->environment, m->label, status, category, text);
}

static fmi2Status fail(const instance *m, const char *text) {
    tell(m, fmi2Error, text);
    return fmi2Error;
}

#define REQUIRE(condition) \
    if (!(condition)) return fail(c, "this call needs " #condition)
#define ENTER()      \
    instance *m = c; \
    if (!m) return fmi2Error

static bool take_sample(name_agent *agent, int64_t gap, const double given[]) {
    name_real measured[NAME_MEASUREMENTS];
    for (int i = 0; i < NAME_MEASUREMENTS; i++) measured[i] = (name_real)given[V_MEASURED + i];
    for (int i = 0; i < NAME_INPUTS; i++) agent->safe_u[i] = (name_real)given[V_SAFE + i];
    return name_sample(agent, gap, measured);
}

/* With a count of 0, either the sender has not started or the count is not connected. */
static bool sends_uncounted(const snapshot *now, int sender, int count_at) {
    if (now->agent.heard[sender]) return now->agent.newest[sender] == NAME_UNNUMBERED;
    for (int i = count_at + 1; i <= count_at + SENDERS[sender].held_count; i++)
        if (now->given[i] != 0 || (now->is_set[i] && !now->is_set[count_at])) return true;
    return false;
}

/* A wire keeps its value, so only a change is a packet, and nobody needs an answer. */
static void take_packet(name_agent *agent, int sender, uint32_t count, const name_real values[]) {
    if (count == NAME_UNNUMBERED || !is_copy(agent, sender, count, values))
        name_receive(agent, sender, count, values);
    agent->owes_packet = false;
}

static void take_packets(snapshot *now) {
    name_agent *agent = &now->agent;
    for (int sender = 0; sender < NAME_SENDERS; sender++) {
#ifdef SELF_LINK
        if (sender == SELF_LINK) {
            if (now->sent_count) take_packet(agent, sender, now->sent_count, agent->sent);
            continue;
        }
#endif
        const int count_at = V_RECEIVED + sender * (1 + NAME_MOST_HELD);
        const double count = now->given[count_at];
        name_real values[NAME_ROOM(NAME_MOST_HELD)];
        for (int i = 0; i < NAME_MOST_HELD; i++) values[i] = (name_real)now->given[count_at + 1 + i];
        if (!(count >= 0 && count <= UINT32_MAX)) agent->flags |= NAME_BAD_VALUE;
        else if (count >= 1 || sends_uncounted(now, sender, count_at))
            take_packet(agent, sender, (uint32_t)count, values);
    }
}

static double value_of(const snapshot *now, int reference) {
    name_agent agent = now->agent;
    if (reference < V_CONTROL) return now->given[reference];
    if (reference < V_SENT) {
        const int input = reference - V_CONTROL;
        return agent.number ? (double)agent.u[input] : now->given[V_SAFE + input];
    }
    if (reference < V_SENT_COUNT) {
        /* Before the first step it shows what it will send, so that the receivers start exact. */
        if (NAME_STARTS_EXACT && !now->is_stepping) take_sample(&agent, 0, now->given);
        return (double)agent.sent[reference - V_SENT];
    }
    if (reference == V_SENT_COUNT) return now->sent_count;
    return reference == V_ETA ? (double)agent.eta : agent.flags;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    (void)no_rollback;
    ENTER();
    snapshot *now = &m->now;
    name_agent *agent = &now->agent;
    REQUIRE(now->is_stepping && step > 0 && fabs(time) + step < 4e9);
    const int64_t tick = llround(time * 1e9), end = llround((time + step) * 1e9);
    const unsigned known = agent->flags;
    take_packets(now);
    if (agent->number == 0) agent->time = tick;
    /* It samples at the last chance that keeps the gap within the period. */
    if (agent->number == 0 || (double)(end - now->sampled_at) > now->given[V_PERIOD] * 1e9 + 1) {
        const uint32_t before = agent->number ? now->sent_count : 0;
        if (take_sample(agent, tick - now->sampled_at, now->given))
            now->sent_count = before % UINT32_MAX + 1;
        now->sampled_at = tick;
    }
    if (agent->flags & NAME_BAD_VALUE) return fail(m, "an input is not finite, or not a count");
    if (agent->flags & NAME_UNDEFINED) return fail(m, "a law or the trigger has no valid value");
    const unsigned raised = agent->flags & ~known;
    if (raised & NAME_BAD_GAP) tell(m, fmi2Warning, "a sampling gap is longer than tau_MASP");
    if (raised & NAME_PACKET_MISSED) tell(m, fmi2Warning, "a packet was missed");
    if (raised & NAME_NO_ESTIMATE) tell(m, fmi2Warning, "it waits for a sender, with safe inputs");
    if (raised & NAME_SENDER_DEAD) tell(m, fmi2Warning, "a sender has left out two heartbeats");
    if (raised & NAME_OUT_OF_RANGE) tell(m, fmi2Warning, "an output does not fit its payload");
    if (raised & NAME_PAST_TABLES) tell(m, fmi2Warning, "the time is past the end of its tables");
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real out[]) {
    ENTER();
    for (size_t i = 0; i < n; i++) {
        REQUIRE(vr[i] < V_END);
        out[i] = value_of(&m->now, (int)vr[i]);
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                       const fmi2Real values[]) {
    ENTER();
    for (size_t i = 0; i < n; i++) {
        REQUIRE(vr[i] < V_CONTROL && (vr[i] != V_PERIOD || values[i] >= 0));
        m->now.given[vr[i]] = values[i];
        m->now.is_set[vr[i]] = true;
        /* What it shows before the first step counts as its first packet. */
        if (NAME_STARTS_EXACT && !m->now.is_stepping && vr[i] == V_MEASURED) m->now.sent_count = 1;
    }
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    ENTER();
    memset(&m->now, 0, sizeof m->now);
    memcpy(m->now.guid, GUID, sizeof GUID);
    m->now.given[V_PERIOD] = SAMPLE_PERIOD;
    name_init(&m->now.agent);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String label, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean visible, fmi2Boolean logging) {
    (void)resources, (void)visible, (void)logging;
    instance *m = label && callbacks ? calloc(1, sizeof *m + strlen(label) + 1) : NULL;
    if (!m) return NULL;
    strcpy(m->label, label);
    m->logger = callbacks->logger;
    m->environment = callbacks->componentEnvironment;
    if (type == fmi2CoSimulation && guid && strcmp(guid, GUID) == 0) {
        fmi2Reset(m);
        return m;
    }
    fail(m, "this is an FMU for co-simulation, and needs the guid of its own description");
    free(m);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    ENTER();
    for (int i = 0; i < NAME_OUTPUTS; i++)
        m->now.agent.sent[i] = (name_real)value_of(&m->now, V_SENT + i);
    m->now.is_stepping = true;
    return fmi2OK;
}

#include "fmu_routine.h"
