/* The outputs follow one another in a frame, and zeros fill it up to a length that CAN FD has. */
#include "name_can.h"

#include "petc_payload.h"

typedef char double_must_have_8_bytes[sizeof(double) == 8 ? 1 : -1];

typedef struct {
    uint32_t identifier;
    uint8_t length;
    int first_field, field_count;
} message;

/* GENERATED: messages */

void name_pack(const name_agent *agent, name_frame *frame) {
    const message *own = &MESSAGES[NAME_SENDERS];
    memset(frame, 0, sizeof *frame);
    frame->identifier = own->identifier;
    frame->extended = NAME_CAN_EXTENDED;
    if (agent->is_calling) return;
    frame->length = own->length;
    uint8_t *bytes = frame->data;
    for (int i = 0; i < NAME_OUTPUTS; i++) {
        const field *f = &FIELDS[own->first_field + i];
        put_field(f, (double)agent->sent[i], bytes);
        bytes += f->bytes;
    }
}

int name_unpack(const name_frame *frame, name_real values[NAME_ROOM(NAME_MOST_HELD)]) {
    for (int sender = 0; sender < NAME_SENDERS && frame->length > 0; sender++) {
        const message *known = &MESSAGES[sender];
        if (frame->identifier != known->identifier || frame->extended != NAME_CAN_EXTENDED)
            continue;
        if (frame->length != known->length) return NAME_WRONG_LENGTH;
        const uint8_t *bytes = frame->data;
        for (int i = 0; i < known->field_count; i++) {
            const field *f = &FIELDS[known->first_field + i];
            values[i] = (name_real)get_field(f, bytes);
            bytes += f->bytes;
        }
        return sender;
    }
    return NAME_NOT_HEARD;
}

bool name_receive_frame(name_agent *agent, const name_frame *frame) {
    name_real values[NAME_ROOM(NAME_MOST_HELD)] = {0};
    if (frame->length == 0 && frame->extended == NAME_CAN_EXTENDED)
        for (int i = 0; i < RECEIVER_COUNT; i++)
            if (frame->identifier == RECEIVERS[i]) name_answer(agent);
    const int sender = name_unpack(frame, values);
    return sender != NAME_NOT_HEARD && name_receive(agent, sender, NAME_UNNUMBERED, values);
}
