/* What a device meets and no run does. Agent `a` hears `b`; test_device.py has their scenario. */
#include <assert.h>
#include <math.h>

#include "a_agent.h"

#define MS INT64_C(1000000)

static bool sample(a_agent *agent, int64_t gap, double y) { return a_sample(agent, gap, &y); }

static bool hear(a_agent *agent, uint32_t number, double y) {
    return a_receive(agent, A_FROM_B, number, &y);
}

static unsigned taken_flags(a_agent *agent) {
    const unsigned flags = agent->flags;
    agent->flags = 0;
    return flags;
}

static a_agent started(void) {
    a_agent agent;
    a_init(&agent);
    assert(!a_hears_all(&agent) && hear(&agent, 1, 3) && a_hears_all(&agent));
    assert(sample(&agent, 12345 * MS, 1) && agent.number == 1 && agent.sent[0] == 1);
    assert(agent.u[A_CONTROL_U] == 2 && agent.flags == 0);
    return agent;
}

static void gaps_are_flagged_to_the_nanosecond(void) {
    a_agent agent = started();
    assert(A_MAX_GAP_NS == 5 * MS);
    sample(&agent, A_MAX_GAP_NS, 1);
    assert(taken_flags(&agent) == 0);
    sample(&agent, A_MAX_GAP_NS + 1, 1);
    sample(&agent, MS, 1);
    assert(taken_flags(&agent) == A_BAD_GAP);
    sample(&agent, -1, 1);
    assert(taken_flags(&agent) == A_BAD_GAP);
}

static void timers_do_not_wrap(void) {
    /* In 32 bits, this silence would look like one of 5 ms, which is less than tau_MIET. */
    a_agent agent = started();
    agent.heartbeat = 0;
    for (int i = 0; i < 859; i++) assert(!sample(&agent, 5 * MS, 1));
    assert(sample(&agent, 5 * MS, 20) && agent.flags == 0);
    for (int i = 0; i < 5; i++) sample(&agent, INT64_MAX, 20);
    assert(agent.time > 0 && isfinite(agent.eta));
    agent.eta = 0;
    assert(sample(&agent, MS, -20));
}

static void an_older_packet_never_replaces_a_newer(void) {
    a_agent agent = started();
    assert(hear(&agent, 2, 4) && !hear(&agent, 2, 9) && taken_flags(&agent) == 0);
    assert(hear(&agent, 4, 5) && taken_flags(&agent) == A_PACKET_MISSED);
    assert(!hear(&agent, 3, 9) && taken_flags(&agent) == A_PACKET_MISSED);
    assert(agent.u[0] == 2 && !sample(&agent, MS, 1) && agent.u[0] == 4);
    assert(hear(&agent, A_UNNUMBERED, 6) && hear(&agent, UINT32_MAX, 7) && hear(&agent, 1, 8));
    assert(agent.flags == 0 && !hear(&agent, UINT32_MAX, 9));
    agent.number = UINT32_MAX;
    assert(sample(&agent, A_MIN_SEND_GAP_NS + MS, -20) && agent.number == 1);
}

static void bad_values_never_reach_the_plant_or_the_network(void) {
    a_agent agent = started();
    const double y = 1;
    assert(!hear(&agent, 2, (double)NAN) && taken_flags(&agent) == A_BAD_VALUE);
    assert(!a_receive(&agent, A_SENDERS, 2, &y) && taken_flags(&agent) == A_BAD_VALUE);
    assert(!sample(&agent, 3 * MS, HUGE_VAL) && taken_flags(&agent) == A_BAD_VALUE);
    assert(!sample(&agent, 3 * MS, 1) && taken_flags(&agent) == A_BAD_GAP && agent.u[0] == 2);
    assert(hear(&agent, 2, 50) && !sample(&agent, MS, 1));
    assert(taken_flags(&agent) == A_UNDEFINED && agent.u[0] == 2);
    assert(hear(&agent, 3, 3) && sample(&agent, A_MIN_SEND_GAP_NS, 40) && agent.sent[0] == 32.767);
    assert(agent.flags & A_OUT_OF_RANGE);
}

static void a_start_without_estimates_is_flagged(void) {
    a_agent agent;
    a_init(&agent);
    assert(!sample(&agent, 0, (double)NAN) && taken_flags(&agent) == A_BAD_VALUE);
    assert(sample(&agent, MS, 1) && agent.u[0] == 0 && taken_flags(&agent) == A_NO_ESTIMATE);
}

/* Sample at rest for so long, and count the packets. */
static int rest(a_agent *agent, int64_t span) {
    int packets = 0;
    for (; span > 0; span -= 5 * MS) packets += sample(agent, 5 * MS, 1);
    return packets;
}

static void a_restart_is_held_and_answered_and_a_late_first_packet_is_not(void) {
    a_agent agent = started();
    assert(hear(&agent, 2, 4) && !hear(&agent, 1, 3) && rest(&agent, 500 * MS) == 0);
    assert(hear(&agent, 1, 5) && rest(&agent, 5 * MS) == 1 && agent.u[0] == 4);
    assert(hear(&agent, 2, 6) && hear(&agent, 3, 7) && hear(&agent, 1, 8));
    assert(rest(&agent, A_MIN_SEND_GAP_NS - 5 * MS) == 0 && rest(&agent, 500 * MS) == 1);
}

static void a_restart_whose_first_packet_is_lost_is_held_once_none_can_be_late(void) {
    a_agent agent = started();
    assert(hear(&agent, 40, 4) && rest(&agent, A_STALE_NS) == 0 && !hear(&agent, 2, 5));
    assert(rest(&agent, 5 * MS) == 0 && !hear(&agent, 40, 4));
    assert(hear(&agent, 3, 6) && hear(&agent, 4, 7));
}

static void a_silent_sender_beats_and_a_dead_one_is_flagged(void) {
    a_agent agent = started();
    assert(A_HEARTBEAT_NS == 5000 * MS && rest(&agent, A_HEARTBEAT_NS - 5 * MS) == 0);
    assert(rest(&agent, 5 * MS) == 1 && rest(&agent, A_HEARTBEAT_NS) == 1);
    assert(a_is_alive(&agent, A_FROM_B) && agent.flags == 0);
    rest(&agent, 100 * MS);
    assert(!a_is_alive(&agent, A_FROM_B) && taken_flags(&agent) == A_SENDER_DEAD);
    assert(agent.u[0] == 2 && hear(&agent, 2, 3) && a_is_alive(&agent, A_FROM_B));
}

int main(void) {
    a_restart_is_held_and_answered_and_a_late_first_packet_is_not();
    a_restart_whose_first_packet_is_lost_is_held_once_none_can_be_late();
    a_silent_sender_beats_and_a_dead_one_is_flagged();
    gaps_are_flagged_to_the_nanosecond();
    timers_do_not_wrap();
    an_older_packet_never_replaces_a_newer();
    bad_values_never_reach_the_plant_or_the_network();
    a_start_without_estimates_is_flagged();
    return 0;
}
