/* Replay a recorded run through the agent, on the processor and with the options that it will have.
 * With NAME_NO_MAIN there is no main and no printing: call name_selftest, which gives 0 for a pass.
 *
 * eta keeps every rounding error for long, and near rest such an error decides. So the test goes
 * sample by sample: it compares, and then takes eta and the value last sent from the record. */
#include "name_agent.h"

#include <float.h>
#include <math.h>
#include <string.h>

#if NAME_HAS_CAN
#include "name_can.h"
#endif

typedef struct {
    int64_t time;
    name_real measured[NAME_MEASUREMENTS];
    name_real u[NAME_ROOM(NAME_INPUTS)];
    name_real eta;
    bool sent;
} recorded_sample;

typedef struct {
    int64_t arrived;
    int sender;
    uint32_t number;
    name_real values[NAME_MOST_HELD > NAME_OUTPUTS ? NAME_MOST_HELD : NAME_OUTPUTS];
#if NAME_HAS_CAN
    name_frame frame;
#endif
} recorded_packet;

#include "name_record.h"

#define ROUNDING (4 * (NAME_FLOAT ? (double)FLT_EPSILON : DBL_EPSILON))
/* Of the largest size that an input, or eta or a term of it, has in the record. */
#define TOLERANCE (NAME_FLOAT ? 1e-4 : 1e-11)

typedef struct {
    long samples;      /* that agreed */
    long ties;         /* decisions that went the other way, within rounding */
    double u_error;    /* the largest */
    const char *fault; /* what differs at the next sample, if anything does */
} outcome;

static bool is_near(name_real value, name_real recorded, double tolerance) {
    return fabs((double)value - (double)recorded) <= tolerance;
}

/* The record has true times, and a drifting agent counts in its own. */
static int64_t own_time(int64_t span) {
    return CLOCK_RATE == 1 ? span : (int64_t)rint((double)span * CLOCK_RATE);
}

/* How far the rounding of the values that the laws read can move u and Psi. Where those values
 * cancel, that is more than any share of u. */
typedef struct {
    double u[NAME_ROOM(NAME_INPUTS)], psi;
} doubts;

static void add_doubts(doubts *sum, const name_agent *agent, name_agent *probe, name_real *value) {
    const name_real kept = *value;
    for (int side = -1; side <= 1; side += 2) {
        *value = (name_real)((double)kept * (1 + side * ROUNDING));
        name_act(probe);
        sum->psi += fabs((double)(probe->psi - agent->psi));
        for (int i = 0; i < NAME_INPUTS; i++)
            sum->u[i] += fabs((double)(probe->u[i] - agent->u[i]));
    }
    *value = kept;
}

static doubts doubts_of(const name_agent *agent) {
    doubts sum = {{0}, 0};
    name_agent probe = *agent;
    for (int i = 0; i < NAME_OUTPUTS; i++) add_doubts(&sum, agent, &probe, &probe.sent[i]);
    for (int i = 0; i < NAME_MEASUREMENTS; i++) add_doubts(&sum, agent, &probe, &probe.measured[i]);
    for (int sender = 0; sender < NAME_SENDERS; sender++)
        for (int i = 0; i < NAME_MOST_HELD; i++)
            add_doubts(&sum, agent, &probe, &probe.held[sender][i]);
    return sum;
}

/* `before` is the agent as its last sample left it. */
static bool eta_agrees(name_real eta, name_real recorded, const name_agent *before, int64_t gap) {
    const double allowed = TOLERANCE * LARGEST_ETA;
    return is_near(eta, recorded, allowed) ||
           is_near(eta, recorded, allowed + doubts_of(before).psi * (double)gap / 1e9);
}

static bool u_agrees(const name_agent *agent, const recorded_sample *sample, outcome *result) {
    for (int i = 0; i < NAME_INPUTS; i++) {
        const double error = fabs((double)agent->u[i] - (double)sample->u[i]);
        const double allowed = TOLERANCE * LARGEST_U[i];
        if (error > allowed && error > allowed + doubts_of(agent).u[i]) return false;
        result->u_error = fmax(result->u_error, error);
    }
    return true;
}

/* Decide again, with what rounding can have done all in favour of the recorded decision. */
static bool is_tie(name_agent *agent, int64_t gap, const recorded_sample *sample) {
    const doubts held = doubts_of(agent);
    const double side = sample->sent ? -1 : 1;
    if (NAME_FLOAT) agent->eta += (name_real)(side * TOLERANCE * LARGEST_ETA);
    agent->psi += (name_real)(side * held.psi);
    for (int i = 0; i < NAME_INPUTS; i++)
        agent->u[i] = (name_real)fmax(fabs((double)agent->u[i]) + side * held.u[i], 0);
    for (int i = 0; i < NAME_OUTPUTS; i++) {
        const double y = (double)sample->measured[i], error = (double)agent->sent[i] - y;
        const double doubt = ROUNDING * (fabs(y) + fabs(error));
        const double size = sample->sent ? fabs(error) + doubt : fmax(fabs(error) - doubt, 0);
        agent->sent[i] = (name_real)(y + copysign(size, error));
    }
    return name_decide(agent, gap, sample->measured) == sample->sent;
}

/* Compare what the agent holds as sent with the record, and then take the record's. */
static const char *follow_sent(name_agent *agent, const recorded_packet *packet) {
    if (agent->number != packet->number) return "the packet's number";
    for (int i = 0; i < NAME_OUTPUTS; i++) {
        /* A float can fall on the other side of an integer payload's step. */
        const double doubt = ROUNDING * fabs((double)packet->values[i]) + NAME_FLOAT * STEPS[i];
        if (!is_near(agent->sent[i], packet->values[i], doubt)) return "the value sent";
        agent->sent[i] = packet->values[i];
    }
#if NAME_HAS_CAN
    name_frame frame;
    name_pack(agent, &frame);
    if (frame.identifier != packet->frame.identifier || frame.extended != packet->frame.extended ||
        frame.length != packet->frame.length ||
        memcmp(frame.data, packet->frame.data, sizeof frame.data) != 0)
        return "the frame sent";
#endif
    return NULL;
}

static bool deliver(name_agent *agent, const recorded_packet *packet) {
#if NAME_HAS_CAN
    name_real values[NAME_ROOM(NAME_MOST_HELD)] = {0};
    if (name_unpack(&packet->frame, values) != packet->sender) return false;
    /* A first estimate came in no frame. */
    for (int i = 0; i < NAME_MOST_HELD && packet->number != NAME_UNNUMBERED; i++)
        if (!is_near(values[i], packet->values[i], ROUNDING * fabs((double)values[i])))
            return false;
#endif
    name_receive(agent, packet->sender, packet->number, packet->values);
    return true;
}

/* Unless it `follows` the record, the agent keeps its own eta, and only its decisions count. */
static outcome replay(bool follows) {
    name_agent agent;
    name_init(&agent);
    agent.heartbeat = 0; /* a run has none */
    outcome result = {0, 0, 0, NULL};
    const recorded_packet *packet = RECEIVED;
    size_t transmissions = 0;
    int64_t last = NAME_START_TIME_NS, last_sent = last;
    for (; result.samples < SAMPLE_COUNT; result.samples++) {
        const recorded_sample *sample = &SAMPLES[result.samples];
        const int64_t gap = own_time(sample->time - last);
        if (CLOCK_RATE != 1) {
            agent.time = sample->time - gap;
            agent.tau = own_time(sample->time - last_sent) - gap;
        }
        const name_agent before = agent;
        if (name_decide(&agent, gap, sample->measured) != sample->sent) {
            agent = before;
            if (follows && is_tie(&agent, gap, sample)) result.ties++;
            else result.fault = "the decision";
            if (!sample->sent) memcpy(agent.sent, before.sent, sizeof agent.sent);
        } else if (follows && !eta_agrees(agent.eta, sample->eta, &before, gap)) {
            result.fault = "eta";
        }
        if (follows) agent.eta = sample->eta;
        if (follows && sample->sent && !result.fault)
            result.fault = follow_sent(&agent, &SENT[transmissions++]);
        for (; packet->arrived <= sample->time; packet++)
            if (!deliver(&agent, packet)) result.fault = "a frame received";
        name_act(&agent);
        if (follows && !result.fault && !u_agrees(&agent, sample, &result)) result.fault = "u";
        if (agent.flags & NAME_UNDEFINED) result.fault = "whether a law has a value";
        if (result.fault) break;
        last = sample->time;
        if (sample->sent) last_sent = last;
    }
    return result;
}

/* 0 for a pass, or else the first sample that differs, counted from 1. */
long name_selftest(void);
long name_selftest(void) {
    const outcome result = replay(true);
    return result.fault ? result.samples + 1 : 0;
}

#ifndef NAME_NO_MAIN
#include <stdio.h>

static long milliseconds(long sample) {
    return (long)((SAMPLES[sample].time - NAME_START_TIME_NS) / 1000000);
}

int main(void) {
    const outcome stepwise = replay(true), alone = replay(false);
    if (stepwise.fault) {
        printf("FAILED: %s differs at sample %ld, %ld ms after the start.\n", stepwise.fault,
               stepwise.samples + 1, milliseconds(stepwise.samples));
        if (NAME_FLOAT) printf("If the export in double passes, float is too coarse here.\n");
        return 1;
    }
    printf("passed: %ld samples, u within %.1e, and %ld decisions differ within rounding.\n",
           stepwise.samples, stepwise.u_error, stepwise.ties);
    if (alone.fault)
        printf("With its own eta, it first decides otherwise after %ld ms.\n",
               milliseconds(alone.samples));
    else
        printf("With its own eta, it makes every recorded decision.\n");
    return 0;
}
#endif
