/* One agent of periodic event-triggered control: its trigger, held values and control laws.
 * C99 with no heap and no global state. It needs libm, and no -ffast-math.
 *
 *     name_agent agent;
 *     name_init(&agent);
 *
 *     for each packet:  name_receive(&agent, sender, number, values);
 *     at each sample:   if (name_sample(&agent, gap, measured)) send agent.number and agent.sent;
 *                       set the plant's inputs to agent.u;
 *
 * Calls on one agent must not interrupt one another. All times are in nanoseconds. */
#ifndef NAME_AGENT_H
#define NAME_AGENT_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* GENERATED: design */

/* The bits of `flags`. Each says that the agent has left what was designed and simulated. */
enum {
    NAME_BAD_GAP = 1,       /* a sampling gap was negative, or longer than NAME_MAX_GAP_NS */
    NAME_PACKET_MISSED = 2, /* a sender's numbers left one out, or came out of order */
    NAME_NO_ESTIMATE = 4,   /* NAME_STARTS_EXACT, but a sender had not been heard: 0 was used */
    NAME_OUT_OF_RANGE = 8,  /* an output did not fit its payload, and was sent as the limit */
    NAME_BAD_VALUE = 16,    /* a measurement or packet was not finite or not ours, and not used */
    NAME_UNDEFINED = 32,    /* a law had no finite value (u is kept), or the trigger none >= 0 */
    NAME_PAST_TABLES = 64   /* the time is past the tables' end, and their last rows are held */
};

/* The number of a packet on a link that keeps the order itself. See name_receive. */
#define NAME_UNNUMBERED 0u
#define NAME_ROOM(count) ((count) > 0 ? (count) : 1) /* C has no empty array */

typedef struct {
    /* For the caller to read. */
    name_real u[NAME_ROOM(NAME_INPUTS)]; /* the plant's inputs, by NAME_CONTROL_... */
    name_real sent[NAME_OUTPUTS];        /* r: the outputs last sent, by NAME_MEASURED_... */
    uint32_t number;                     /* of the packet last sent, from 1. It never is 0 again */
    unsigned flags;                      /* they stay set until the caller clears them */

    /* The agent's own. */
    name_real eta, psi;
    name_real measured[NAME_MEASUREMENTS];
    name_real held[NAME_ROOM(NAME_SENDERS)][NAME_ROOM(NAME_MOST_HELD)];
    uint32_t newest[NAME_ROOM(NAME_SENDERS)];
    bool heard[NAME_ROOM(NAME_SENDERS)];
    /* The time, and the time since the last sample and transmission. They stop after 146 years. */
    int64_t time, sigma, tau;
} name_agent;

/* Every held value, u and eta are 0. The first sample will be at the scenario's start time. */
void name_init(name_agent *agent);

/* Hold a packet's values, from the next sample on. `sender` is one of NAME_FROM_...
 *
 * An older packet never replaces a newer one, and numbers may wrap. A packet that is
 * NAME_UNNUMBERED is always held, and so is the next: pass that after a sender has restarted.
 * The answer is whether the packet is held. */
bool name_receive(name_agent *agent, int sender, uint32_t number, const name_real values[]);

/* Take a sample, `gap` after the last one, and update u. The answer is whether to send now.
 * The first sample has no gap, and is always sent. */
bool name_sample(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]);

/* The two halves of name_sample. A packet that is received between them acts at this sample. */
bool name_decide(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]);
void name_act(name_agent *agent);

/* Whether every sender has been heard. With NAME_STARTS_EXACT, wait for this between the halves
 * of the first sample, or receive the senders' known start values beforehand. */
bool name_hears_all(const name_agent *agent);

#ifdef __cplusplus
}
#endif

#endif
