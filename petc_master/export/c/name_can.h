/* The agent's packets as CAN frames. The DBC file beside this one describes them.
 * A frame has no number, so hand the frames over in the order in which they came.
 * A frame with no data is a call: its sender has started, and asks those that it hears to send. */
#ifndef NAME_CAN_H
#define NAME_CAN_H

#include "name_agent.h"

#if !NAME_HAS_CAN
#error "name_can.h and name_can.c are left from an earlier export, on a CAN bus: delete them"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* GENERATED: bus */

typedef struct {
    uint32_t identifier;
    bool extended;  /* the identifier has 29 bits */
    uint8_t length; /* in bytes, not as a length code */
    uint8_t data[NAME_CAN_FD ? 64 : 8];
} name_frame;

/* The frame to send when name_sample says so. */
void name_pack(const name_agent *agent, name_frame *frame);

/* As name_receive. Pass it every frame: its receivers' calls are answered, and the frames of
 * others are passed over. */
bool name_receive_frame(name_agent *agent, const name_frame *frame);

/* The frame's sender, and its values. A negative answer is one of these two. A call has no
 * values, and counts as not heard. */
enum { NAME_NOT_HEARD = -1, NAME_WRONG_LENGTH = -2 };
int name_unpack(const name_frame *frame, name_real values[NAME_ROOM(NAME_MOST_HELD)]);

#ifdef __cplusplus
}
#endif

#endif
