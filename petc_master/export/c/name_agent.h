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
 * Agents may start and restart in any order: u is safe_u until every sender has been heard.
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
    NAME_NO_ESTIMATE = 4,   /* a sender had not been heard yet, so u was safe_u */
    NAME_OUT_OF_RANGE = 8,  /* an output did not fit its payload, and was sent as the limit */
    NAME_BAD_VALUE = 16,    /* a measurement or packet was not finite or not ours, and not used */
    NAME_UNDEFINED = 32,    /* a law had no finite value (u is kept), or the trigger none >= 0 */
    NAME_PAST_TABLES = 64,  /* the time is past the tables' end, and their last rows are held */
    NAME_SENDER_DEAD = 128  /* a sender has left out two heartbeats. Its last values are held */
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
    int64_t silence[NAME_ROOM(NAME_SENDERS)]; /* since each sender's last packet */
    int64_t heartbeat, call_gap, since_call;
    bool owes_packet, is_calling;

    /* For the caller to set after name_init, where 0 is not safe for the plant. */
    name_real safe_u[NAME_ROOM(NAME_INPUTS)];
} name_agent;

/* u, safe_u and eta are 0. The first sample will be at the scenario's start time. */
void name_init(name_agent *agent);

/* Hold a packet's values, from the next sample on. `sender` is one of NAME_FROM_...
 *
 * An older packet does not replace a newer one, and numbers may wrap. A sender's packets have the
 * number 1 until it has heard all of its own senders, so a restart is seen, and is answered.
 * After NAME_STALE_NS of silence, any new packet is held. One that is NAME_UNNUMBERED always is.
 * The answer is whether the packet is held. */
bool name_receive(name_agent *agent, int sender, uint32_t number, const name_real values[]);

/* Take a sample, `gap` after the last one, and update u. The answer is whether to send now.
 * The first sample has no gap, and is always sent. So are heartbeats, calls and answers. */
bool name_sample(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]);

/* The two halves of name_sample. A packet that is received between them acts at this sample. */
bool name_decide(name_agent *agent, int64_t gap, const name_real measured[NAME_MEASUREMENTS]);
void name_act(name_agent *agent);

/* Whether every sender has been heard. To start as a run does, receive the first estimates
 * beforehand, as NAME_UNNUMBERED: the senders' start values if NAME_STARTS_EXACT, and else 0. */
bool name_hears_all(const name_agent *agent);

/* Whether the sender has been heard, and has not since left out two heartbeats. */
bool name_is_alive(const name_agent *agent, int sender);

/* Send at the first sample that the least time between packets allows. Call this if you learn
 * that a receiver has started which this agent does not hear: else that waits for a heartbeat. */
void name_answer(name_agent *agent);

#ifdef __cplusplus
}
#endif

#endif
