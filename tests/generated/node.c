/* One exported agent as a process. It answers each line of its input, so its time is simulated.
 *
 *     p ORIGIN NUMBER VALUE   a packet; on CAN, a frame's identifier, length and data
 *     s GAP Y                 a sample, which gives: sends NUMBER VALUE u flags living */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "name_agent.h"
#if NAME_HAS_CAN
#include "name_can.h"
#endif

static void name_hear(name_agent *agent, unsigned origin, unsigned number, double value) {
#if NAME_HAS_CAN
    name_frame frame = {origin, false, (uint8_t)number, {0}};
    memcpy(frame.data, &value, sizeof value);
    name_receive_frame(agent, &frame);
#else
    name_receive(agent, (int)origin, number, &value);
#endif
}

static void name_step(name_agent *agent, int64_t gap, double y) {
    const bool sends = name_sample(agent, gap, &y);
    unsigned number = agent->number, living = 0;
    double value = agent->sent[0];
#if NAME_HAS_CAN
    name_frame frame;
    name_pack(agent, &frame);
    number = frame.length;
    memcpy(&value, frame.data, sizeof value);
#endif
    for (int sender = 0; sender < NAME_SENDERS; sender++)
        living |= (unsigned)name_is_alive(agent, sender) << sender;
    printf("%d %u %.17g %.17g %u %u\n", sends, number, value, agent->u[0], agent->flags, living);
    fflush(stdout);
    agent->flags = 0;
}

void name_serve(double safe_u);
void name_serve(double safe_u) {
    name_agent agent;
    name_init(&agent);
    agent.safe_u[0] = safe_u;
    char line[200];
    while (fgets(line, sizeof line, stdin)) {
        unsigned origin, number;
        int64_t gap;
        double value;
        if (sscanf(line, "p %u %u %lf", &origin, &number, &value) == 3)
            name_hear(&agent, origin, number, value);
        if (sscanf(line, "s %" SCNd64 " %lf", &gap, &value) == 2) name_step(&agent, gap, value);
    }
}
