/* y' = -a y + u, integrated exactly, as FMI 2 or 3 (-DVERSION). A test puts its own C into the
   macros of hooks.h. It exports only the functions that a plain run needs. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <locale.h>
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { A, Y0, U, Y, Z, SLOPE, COUNT };
enum { INSTANTIATED, INITIALISING, EVENT, STEPPING };

typedef struct {
    double v[COUNT], time, stop, inner, next;
    int mode, whole, count;
    bool is_model_exchange, has_events, may_return_early, ticks;
    char resources[1024], text[1024], categories[256];
    bool logs;
    void (*log)(), *environment;
} Fmu;

/* Only if the importer has switched that category on. */
static void say(Fmu *m, int status, const char *category, const char *text) {
    if (!m->logs || (*m->categories && !strstr(m->categories, category))) return;
#if VERSION == 2
    ((void (*)(void *, char *, int, const char *, const char *, ...))m->log)(
        m->environment, "", status, category, text);
#else
    ((void (*)(void *, int, const char *, const char *))m->log)(m->environment, status, category, text);
#endif
}

static void flow(Fmu *m, double h) {
    double *v = m->v;
    v[Y] += (v[U] - v[A] * v[Y]) * (v[A] ? -expm1(-v[A] * h) / v[A] : h);
}

#include "hooks.h"

static Fmu *make(const char *resources, bool logs, void *log, void *environment) {
    Fmu *m = calloc(1, sizeof *m);
    m->logs = logs, m->log = log, m->environment = environment;
    m->v[A] = m->v[Y0] = m->v[Y] = 1;
    m->next = INFINITY;
    snprintf(m->resources, sizeof m->resources, "%s", resources);
    ON_MAKE;
    return m;
}

static int begin(Fmu *m) {
    m->v[Y] = m->v[Y0];
    m->inner = m->time;
    m->mode = m->has_events ? EVENT : STEPPING;
    ON_BEGIN;
    return OK;
}

static int step(Fmu *m, double t, double h, bool *event, bool *early, double *reached) {
    if (t + h > m->stop) return ERROR;
    *reached = t + h;
    ON_STEP;
    m->time = *reached;
    return OK;
}

static int update(Fmu *m, bool *again, bool *is_timed, double *next) {
    ON_EVENT;
    return OK;
}

static int get(Fmu *m, const unsigned *references, size_t n, double *values) {
    m->v[SLOPE] = m->v[U] - m->v[A] * m->v[Y];
    for (size_t i = 0; i < n; i++) {
        ON_GET;
        values[i] = m->v[references[i]];
    }
    return OK;
}

static int set(Fmu *m, const unsigned *references, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) m->v[references[i]] = values[i];
    return OK;
}

static int set_time(Fmu *m, double t) { return t > m->stop ? ERROR : (m->time = t, OK); }
static int terminate(Fmu *m) { ON_END; return OK; }

#define NAME_(version, name) fmi##version##name
#define NAME(version, name) NAME_(version, name)
#define FMI(name) NAME(VERSION, name)

int FMI(ExitInitializationMode)(Fmu *m) { return begin(m); }
int FMI(Terminate)(Fmu *m) { return terminate(m); }
void FMI(FreeInstance)(Fmu *m) { terminate(m), free(m); }
int FMI(EnterEventMode)(Fmu *m) { return m->mode = EVENT, OK; }
int FMI(EnterContinuousTimeMode)(Fmu *m) { return m->mode = STEPPING, OK; }
int FMI(SetTime)(Fmu *m, double t) { return set_time(m, t); }
int FMI(SetContinuousStates)(Fmu *m, const double *x, size_t n) { return m->v[Y] = *x, OK; }
int FMI(GetContinuousStates)(Fmu *m, double *x, size_t n) { return *x = m->v[Y], OK; }
int FMI(GetNominalsOfContinuousStates)(Fmu *m, double *x, size_t n) { return *x = 1, OK; }
int FMI(SetDebugLogging)(Fmu *m, bool logs, size_t n, const char **categories) {
    m->logs = logs, *m->categories = 0;
    while (n--) strcat(m->categories, categories[n]);
    return OK;
}
int FMI(SetString)(Fmu *m, const unsigned *r, size_t n, const char **v) {
    return snprintf(m->text, sizeof m->text, "%s", *v), OK;
}

#if VERSION == 2

typedef struct { int again, ended, nominals, states, is_timed; double next; } EventInfo;

void *fmi2Instantiate(const char *name, int type, const char *guid, const char *uri, void **calls,
                      int visible, int logs) {
    Fmu *m = make(uri + strlen("file://"), logs, calls[0], calls[4]);
    if (!m) return NULL;
    return m->has_events = m->is_model_exchange = type == 0, m;
}
int fmi2SetupExperiment(Fmu *m, int has, double tolerance, double start, int stops, double stop) {
    return m->time = start, m->stop = stop, OK;
}
int fmi2EnterInitializationMode(Fmu *m) { return m->mode = INITIALISING, OK; }
int fmi2DoStep(Fmu *m, double t, double h, int no_rollback) {
    bool event, early;
    double reached;
    return step(m, t, h, &event, &early, &reached);
}
int fmi2GetRealStatus(Fmu *m, int kind, double *time) { return *time = m->time, OK; }
int fmi2GetBooleanStatus(Fmu *m, int kind, int *ended) { return *ended = 0, OK; }
int fmi2NewDiscreteStates(Fmu *m, EventInfo *info) {
    bool again = false, is_timed = info->is_timed;
    int status = update(m, &again, &is_timed, &info->next);
    return info->again = again, info->is_timed = is_timed, status;
}
int fmi2GetDerivatives(Fmu *m, double *x, size_t n) { return get(m, (unsigned[]){SLOPE}, 1, x); }
int fmi2GetReal(Fmu *m, unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi2SetReal(Fmu *m, unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int fmi2GetInteger(Fmu *m, unsigned *r, size_t n, int *v) { return *v = m->whole, OK; }
int fmi2SetInteger(Fmu *m, unsigned *r, size_t n, int *v) { return m->whole = *v, OK; }

#else

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                  bool visible, bool logs, bool events, bool early, void *needed,
                                  size_t n, void *environment, void *log) {
    Fmu *m = make(resources, logs, log, environment);
    return m->has_events = events, m->may_return_early = early, m;
}
void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources,
                                   bool visible, bool logs, void *environment, void *log) {
    Fmu *m = make(resources, logs, log, environment);
    return m->has_events = m->is_model_exchange = true, m;
}
int fmi3EnterInitializationMode(Fmu *m, bool has, double tolerance, double start, bool stops,
                                double stop) {
    return m->time = start, m->stop = stop, m->mode = INITIALISING, OK;
}
int fmi3EnterStepMode(Fmu *m) { return m->mode = STEPPING, OK; }
int fmi3DoStep(Fmu *m, double t, double h, bool no_rollback, bool *event, bool *ended, bool *early,
               double *reached) {
    return *event = *ended = *early = false, step(m, t, h, event, early, reached);
}
int fmi3UpdateDiscreteStates(Fmu *m, bool *again, bool *ended, bool *nominals, bool *states,
                             bool *is_timed, double *next) {
    return *again = *ended = false, update(m, again, is_timed, next);
}
int fmi3GetClock(Fmu *m, unsigned *r, size_t n, bool *ticks) { return *ticks = m->ticks, OK; }
int fmi3GetNumberOfContinuousStates(Fmu *m, size_t *n) { return *n = 1, OK; }
int fmi3GetNumberOfEventIndicators(Fmu *m, size_t *n) { return *n = 0, OK; }
int fmi3GetContinuousStateDerivatives(Fmu *m, double *x, size_t n) {
    return get(m, (unsigned[]){SLOPE}, 1, x);
}
int fmi3GetFloat64(Fmu *m, unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi3SetFloat64(Fmu *m, unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int fmi3GetUInt8(Fmu *m, unsigned *r, size_t n, unsigned char *v) { return *v = m->whole, OK; }
int fmi3SetUInt8(Fmu *m, unsigned *r, size_t n, unsigned char *v) { return m->whole = *v, OK; }

#endif
