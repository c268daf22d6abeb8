/* An instance of any FMU, behind the doStep, getReal and setReal of FMI 2. So both engines step
 * model exchange and event mode, and move variables of every type, as they do for the plainest FMU.
 * petc_master/plants/importer builds this library, sets it up and puts its faults into words.
 *
 * The three calls give OK, WARNING, or ERROR with the cause in `fault`. A long step also gives
 * PAUSED about once a second, so that Ctrl-C is heard: the same call then goes on with it. */
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "arithmetic.h"
#include "dips.h"

#include "setup.h"
#include "plant.h"
#include "values.h"
#include "events.h"
#include "cosimulation.h"
#include "rates.h"
#include "methods.h"
#include "curve.h"
#include "solver.h"
#include "crossings.h"
#include "model_exchange.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

/* The caller keeps `shared`, and all that a variable points to, until the plant is closed. */
EXPORT Instance *importer_open(Shared *shared) {
    Instance *m = calloc(1, sizeof *m);
    if (!m) return NULL;
    m->shared = shared;
    m->is_initialising = shared->begins_initialising;
    m->completes_steps = m->tells_ticks = true;
    m->time = m->steps.since = m->events.since = shared->start;
    return m;
}

EXPORT void importer_close(Instance *m) {
    free(m->variables);
    free(m->now.v);
    free(m->dwells);
    free(m->stiff_work);
    free(m);
}

/* The variable's reference for get and set, or -1. */
EXPORT int importer_bind(Instance *m, const Declaration *declared) {
    Variable *more = realloc(m->variables, sizeof *more * (m->variable_count + 1));
    if (!more) return -1;
    m->variables = more;
    more[m->variable_count] = (Variable){.declared = *declared};
    m->has_clocks |= declared->type == CLOCK;
    return m->variable_count++;
}

/* Once the FMU has left initialisation mode. */
EXPORT int importer_begin(Instance *m, int states, int indicators) {
    m->is_initialising = false;
    if (m->shared->kind == MODEL_EXCHANGE && !prepare_solver(m, states, indicators)) return ERROR;
    return m->shared->kind == PLAIN || leave_event_mode(m) ? OK : ERROR;
}

EXPORT int importer_step(Instance *m, double point, double size, int no_rollback) {
    const Kind kind = m->shared->kind;
    const bool is_done = apply_inputs(m) && (kind == MODEL_EXCHANGE ? integrate(m, point, size)
                                             : kind == EVENT_MODE ? step_with_events(m, point, size)
                                                                  : step_once(m, point, size));
    if (!is_done) return m->is_paused ? PAUSED : ERROR;
    const int status = m->has_warned ? WARNING : OK;
    m->has_warned = false;
    return status;
}

EXPORT int importer_get(Instance *m, const unsigned *references, size_t count, double *values) {
    if (m->shared->refreshes && !apply_inputs(m)) return ERROR;
    return get_values(m, references, count, values) ? OK : ERROR;
}

/* Inputs wait for the next step, or the next get that could show them. So all that are set at one
 * instant make one event, and FMI's rule against a get after a set is kept. */
EXPORT int importer_set(Instance *m, const unsigned *references, size_t count,
                        const double *values) {
    for (size_t i = 0; i < count; i++)
        if (!hold(m, references[i], values[i])) return ERROR;
    return !m->is_initialising || send_held(m) ? OK : ERROR;
}

#include "serving.h"

EXPORT void importer_serve(Instance *m, Server *server) { serve(m, server); }
