/* In an isolated plant's process: obeying the master's orders with no Python. Each sample wakes
 * another process, whose Python would have left the processor's caches by then.
 *
 * plants/processes/messages.py and host.py give the format, and do all that is not done here. */

enum { ADVANCE }; /* the other orders are numbers of ports */

typedef struct {
    const unsigned *references;
    int count, is_reader;
} Port;

/* Times are in ticks. */
typedef struct {
    int reading, writing;
    const Port *ports;
    volatile uint32_t *progress; /* where the present order begins, after the message's head */
    double time, min_step, max_step;
    int status; /* of the order at which it stopped; OK if it has not begun that */
    int length; /* of the message, in bytes */
    double message[1024];
} Server;

#ifdef _WIN32
static void serve(Instance *m, Server *s) { s->length = 0; }
#else
#include <errno.h>
#include <limits.h>
#include <unistd.h>

/* As many as a pipe takes in one piece, so that no log message comes between them. */
enum { MOST_ANSWERED = PIPE_BUF / sizeof(double) - 1 };

static bool advance_in_one_step(Instance *m, Server *s, double now) {
    const double per_unit = m->shared->ticks_per_unit, point = s->time / per_unit;
    if (now - s->time < s->min_step) return true;
    if (now - s->time > s->max_step) return false;
    TRY(!(s->status = importer_step(m, point, now / per_unit - point, 1)));
    s->time = now;
    return true;
}

static bool obey(Instance *m, Server *s, double *answer) {
    const double *orders = s->message + 1;
    const uint32_t end = s->length / sizeof(double) - 1;
    answer[0] = 0;
    for (uint32_t at = 0; at < end;) {
        *s->progress = at;
        const int order = (int)orders[at++];
        const Port *port = &s->ports[order];
        if (order == ADVANCE) {
            TRY(advance_in_one_step(m, s, orders[at++]));
        } else if (port->is_reader) {
            TRY(port->count <= MOST_ANSWERED);
            TRY(!(s->status = importer_get(m, port->references, port->count, answer + 1)));
            answer[0] = (double)sizeof(double) * port->count;
        } else {
            TRY(!(s->status = importer_set(m, port->references, port->count, orders + at)));
            at += port->count;
        }
    }
    *s->progress = 0;
    return true;
}

/* Until a message comes that is not for it, or that it cannot finish. */
static void serve(Instance *m, Server *s) {
    double answer[1 + MOST_ANSWERED];
    s->status = OK;
    for (;;) {
        s->length = (int)read(s->reading, s->message, sizeof s->message);
        if (s->length < (int)sizeof(double) || s->message[0] != s->length - sizeof(double)) return;
        if (!obey(m, s, answer)) return;
        const size_t size = sizeof(double) + (size_t)answer[0];
        while (write(s->writing, answer, size) < 0 && errno == EINTR) continue;
    }
}
#endif
