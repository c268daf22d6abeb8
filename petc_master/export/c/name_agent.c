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

typedef struct {
    int held_count;
    uint32_t overtaking; /* the highest number that can arrive before the sender's first packet */
    int64_t dead_after;  /* the silence that no living sender keeps */
} sender_facts;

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
    agent->heartbeat = NAME_HEARTBEAT_NS;
    agent->call_gap = TRANSIT_NS;
}

void name_answer(name_agent *agent) { agent->owes_packet = true; }

static bool is_copy(const name_agent *agent, int sender, uint32_t number, const real values[]) {
    for (int i = 0; i < SENDERS[sender].held_count; i++)
        if (values[i] != agent->held[sender][i]) return false;
    return number == agent->newest[sender];
}

/* Of a numbered packet that follows another. */
static bool is_news(name_agent *agent, int sender, uint32_t number, const real values[]) {
    const uint32_t newest = agent->newest[sender];
    const int64_t silence = agent->silence[sender];
    if (number == newest % UINT32_MAX + 1) return true;
    if (is_copy(agent, sender, number, values) && (number != 1 || silence == 0)) return false;
    /* Unless it has been overtaken, a 1 comes from a sender that has restarted or still waits. */
    if (number == 1 &&
        (newest == 1 || newest > SENDERS[sender].overtaking || silence > TRANSIT_NS)) {
        name_answer(agent);
        return true;
    }
    if (number != newest) agent->flags |= NAME_PACKET_MISSED;
    /* No packet is so long under way, so here the 1 of a restart was lost. */
    if (silence > NAME_STALE_NS) return true;
    return number != newest && number - newest <= UINT32_MAX / 2;
}

bool name_receive(name_agent *agent, int sender, uint32_t number, const name_real values[]) {
    if (sender < 0 || sender >= NAME_SENDERS || !are_finite(values, SENDERS[sender].held_count)) {
        agent->flags |= NAME_BAD_VALUE;
        return false;
    }
    const bool is_ordered = number != NAME_UNNUMBERED && agent->newest[sender] != NAME_UNNUMBERED;
    if (is_ordered && !is_news(agent, sender, number, values)) return false;
    agent->newest[sender] = number;
    agent->heard[sender] = true;
    agent->silence[sender] = 0;
    for (int i = 0; i < SENDERS[sender].held_count; i++) agent->held[sender][i] = values[i];
    return true;
}

bool name_is_alive(const name_agent *agent, int sender) {
    return sender >= 0 && sender < NAME_SENDERS && agent->heard[sender] &&
           agent->silence[sender] <= SENDERS[sender].dead_after;
}

bool name_hears_all(const name_agent *agent) {
    for (int sender = 0; sender < NAME_SENDERS; sender++)
        if (!agent->heard[sender]) return false;
    return true;
}

/* Steps 2 to 4 of one instant. If it `must`, it sends as soon as its least spacing allows. */
static bool trigger(name_agent *agent, bool must) {
    real difference[NAME_OUTPUTS];
    for (int i = 0; i < NAME_OUTPUTS; i++) difference[i] = agent->sent[i] - agent->measured[i];
    const real error = norm(difference, NAME_OUTPUTS);
#if IS_DYNAMIC
    return dynamic_sample(&RULE, &agent->eta, agent->psi, agent->sigma, agent->tau, error, must);
#else
    bool defined = true;
    const real in_time = (real)threshold_in_time(agent, &defined);
    if (!(defined && in_time >= 0 && isfinite(in_time))) {
        agent->flags |= NAME_UNDEFINED;
        return true;
    }
    if (must) return agent->tau >= RULE.period;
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
    agent->number = name_hears_all(agent) ? agent->number % UINT32_MAX + 1 : 1;
    agent->owes_packet = false;
}

static void let_pass(name_agent *agent, int64_t gap) {
    agent->time = later(agent->time, gap);
    agent->sigma = later(agent->sigma, gap);
    agent->tau = later(agent->tau, gap);
    agent->since_call = later(agent->since_call, gap);
    if (agent->sigma > NAME_MAX_GAP_NS) agent->flags |= NAME_BAD_GAP;
    for (int sender = 0; sender < NAME_SENDERS; sender++) {
        agent->silence[sender] = later(agent->silence[sender], gap);
        if (agent->heard[sender] && !name_is_alive(agent, sender)) agent->flags |= NAME_SENDER_DEAD;
    }
}

/* Whether to send after the first sample: by the trigger, as a heartbeat, an answer or a call. */
static bool is_due(name_agent *agent) {
    const bool calls = !name_hears_all(agent) && agent->since_call >= agent->call_gap;
    const bool beats = agent->heartbeat > 0 && agent->tau >= agent->heartbeat;
    if (!trigger(agent, calls || beats || agent->owes_packet)) return false;
    /* A frame has no number, so on CAN a call takes a turn of its own, and never two in a row. */
    agent->is_calling = NAME_HAS_CAN && calls && !agent->is_calling;
    if (NAME_HAS_CAN ? agent->is_calling : calls) {
        /* Ever more seldom, so that a sender which stays away costs little. */
        agent->call_gap = later(agent->since_call, agent->since_call);
        agent->since_call = 0;
    }
    return true;
}

bool name_decide(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]) {
    const bool is_first = agent->number == 0;
    if (!is_first) {
        if (gap < 0) {
            agent->flags |= NAME_BAD_GAP;
            gap = 0;
        }
        let_pass(agent, gap);
    }
    /* Such a sample is left out, and its gap counts towards the next. */
    if (!are_finite(measured, NAME_MEASUREMENTS)) {
        agent->flags |= NAME_BAD_VALUE;
        return false;
    }
    for (int i = 0; i < NAME_MEASUREMENTS; i++) agent->measured[i] = measured[i];
    const bool sends = is_first || is_due(agent);
    if (sends) {
        if (agent->is_calling) agent->owes_packet = true; /* the packet whose turn the call took */
        else transmit(agent);
        agent->tau = 0;
    }
    agent->sigma = 0;
    return sends;
}

/* Step 6: the control laws, and Psi until the next sample. */
void name_act(name_agent *agent) {
    if (agent->number == 0 || !name_hears_all(agent)) {
        if (agent->number != 0) agent->flags |= NAME_NO_ESTIMATE;
        memcpy(agent->u, agent->safe_u, sizeof agent->u);
        return;
    }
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
