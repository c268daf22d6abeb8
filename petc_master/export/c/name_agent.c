/* The sample step. Only the names differ from agent to agent; the rest is in name_laws.h. */
#include "name_agent.h"

#include <math.h>
#include <string.h>

typedef name_real real;
#if NAME_FLOAT
#define MATH(function) function##f
#else
#define MATH(function) function
typedef char double_must_have_8_bytes[sizeof(double) == 8 ? 1 : -1];
#endif

#include "petc_payload.h"
#include "petc_trigger.h"

#include "name_laws.h"

#define LONGEST (INT64_MAX / 2)

static int64_t later(int64_t timer, int64_t gap) {
    return gap < LONGEST - timer ? timer + gap : LONGEST;
}

static bool are_finite(const real values[], int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return false;
    return true;
}

void name_init(name_agent *agent) {
    memset(agent, 0, sizeof *agent);
    agent->time = NAME_START_TIME_NS;
}

bool name_receive(name_agent *agent, int sender, uint32_t number, const name_real values[]) {
    if (sender < 0 || sender >= NAME_SENDERS || !are_finite(values, HELD_COUNTS[sender])) {
        agent->flags |= NAME_BAD_VALUE;
        return false;
    }
    const uint32_t newest = agent->newest[sender];
    if (number != NAME_UNNUMBERED && newest != NAME_UNNUMBERED) {
        const uint32_t ahead = number - newest;
        if (ahead == 0) return false;
        if (number != newest % UINT32_MAX + 1) agent->flags |= NAME_PACKET_MISSED;
        if (ahead > UINT32_MAX / 2) return false;
    }
    agent->newest[sender] = number;
    agent->heard[sender] = true;
    for (int i = 0; i < HELD_COUNTS[sender]; i++) agent->held[sender][i] = values[i];
    return true;
}

bool name_hears_all(const name_agent *agent) {
    for (int sender = 0; sender < NAME_SENDERS; sender++)
        if (!agent->heard[sender]) return false;
    return true;
}

/* Steps 2 to 4 of one instant. */
static bool trigger(name_agent *agent) {
    real difference[NAME_OUTPUTS];
    for (int i = 0; i < NAME_OUTPUTS; i++) difference[i] = agent->sent[i] - agent->measured[i];
    const real error = norm(difference, NAME_OUTPUTS);
#if IS_DYNAMIC
    return dynamic_sample(&RULE, &agent->eta, agent->psi, agent->sigma, agent->tau, error);
#else
    bool defined = true;
    const real in_time = (real)threshold_in_time(agent, &defined);
    if (!(defined && in_time >= 0 && isfinite(in_time))) {
        agent->flags |= NAME_UNDEFINED;
        return true;
    }
    return static_sample(&RULE, agent->tau, error - in_time, norm(agent->measured, NAME_OUTPUTS),
                         norm(agent->u, NAME_INPUTS));
#endif
}

static void transmit(name_agent *agent) {
    for (int i = 0; i < NAME_OUTPUTS; i++) {
        agent->sent[i] = agent->measured[i];
#if IS_ROUNDED
        if (!is_in_range(&FIELDS[i], (double)agent->sent[i])) agent->flags |= NAME_OUT_OF_RANGE;
        agent->sent[i] = (real)as_received(&FIELDS[i], (double)agent->sent[i]);
#endif
    }
#ifdef SELF_LINK
    if (NAME_STARTS_EXACT && agent->number == 0)
        name_receive(agent, SELF_LINK, NAME_UNNUMBERED, agent->sent);
#endif
    agent->number = agent->number % UINT32_MAX + 1;
    agent->tau = 0;
}

bool name_decide(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]) {
    const bool is_first = agent->number == 0;
    if (!is_first) {
        if (gap < 0) {
            agent->flags |= NAME_BAD_GAP;
            gap = 0;
        }
        agent->time = later(agent->time, gap);
        agent->sigma = later(agent->sigma, gap);
        agent->tau = later(agent->tau, gap);
        if (agent->sigma > NAME_MAX_GAP_NS) agent->flags |= NAME_BAD_GAP;
    }
    /* Such a sample is left out, and its gap counts towards the next. */
    if (!are_finite(measured, NAME_MEASUREMENTS)) {
        agent->flags |= NAME_BAD_VALUE;
        return false;
    }
    for (int i = 0; i < NAME_MEASUREMENTS; i++) agent->measured[i] = measured[i];
    const bool sends = is_first || trigger(agent);
    if (sends) transmit(agent);
    agent->sigma = 0;
    return sends;
}

/* Step 6: the control laws, and Psi until the next sample. */
void name_act(name_agent *agent) {
    if (agent->number == 0) return;
    if (NAME_STARTS_EXACT && !name_hears_all(agent)) agent->flags |= NAME_NO_ESTIMATE;
#ifdef TABLES_END_NS
    if (agent->time > TABLES_END_NS) agent->flags |= NAME_PAST_TABLES;
#endif
    bool defined = true;
    real u[NAME_ROOM(NAME_INPUTS)] = {0};
    control(agent, &defined, u);
    defined = defined && are_finite(u, NAME_INPUTS);
    if (defined) memcpy(agent->u, u, sizeof u);
#if IS_DYNAMIC
    const real stated = (real)varsigma(agent, &defined);
    agent->psi = inflow(&RULE, stated, (real)h_lower(agent, &defined));
    defined = defined && stated >= 0 && isfinite(agent->psi);
    if (!defined) agent->psi = 0; /* which can only make it send sooner */
#endif
    if (!defined) agent->flags |= NAME_UNDEFINED;
}

bool name_sample(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]) {
    const bool sends = name_decide(agent, gap, measured);
    name_act(agent);
    return sends;
}
