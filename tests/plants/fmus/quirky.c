/* x' = -a x + u, with y = x and z = u, as FMI 1, 2 or 3 (-DVERSION).
   It refuses calls that the standard forbids. Its GUID names the one way in which it misbehaves;
   most of those begin at the time `at`. */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { A, X0, AT, U, Y, Z, COUNT };
enum { INSTANTIATED, INITIALISING, EVENT, STEPPING, FAILED, DEAD };

#if VERSION == 3
typedef void (*Logger)(void *, int, const char *, const char *);
#else
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
#endif
typedef struct { Logger log; void *allocate, *release, *finished; } Callbacks1;
typedef struct { Logger log; void *allocate, *release, *finished, *environment; } Callbacks2;

typedef struct {
    double own[COUNT], *v, time, inner_time, stop;
    int mode;
    bool is_stale, is_model_exchange, has_ended, has_warned, has_jumped, logs;
    char quirk[32], name[64];
    Logger log;
    void *environment;
} Fmu;

static double everyones[COUNT];

static bool is(Fmu *m, const char *quirk) { return !strcmp(m->quirk, quirk); }

static int say(Fmu *m, int status, const char *text) {
#if VERSION == 3
    m->log(m->environment, status, "", text);
#else
    m->log(m->environment, m->name, status, "", "%s (code %d)", text, 42);
#endif
    if (status >= ERROR) m->mode = status == FATAL ? DEAD : FAILED;
    return status;
}

static int reset(Fmu *m) {
    if (is(m, "no_reset") && m->mode != INSTANTIATED) return say(m, ERROR, "cannot reset");
    double start[COUNT] = {1, 1, 0.25};
    memcpy(m->v, start, sizeof start);
    m->mode = INSTANTIATED;
    m->time = m->inner_time = 0;
    m->is_stale = m->has_ended = m->has_warned = m->has_jumped = false;
    return OK;
}

static Fmu *make(const char *name, const char *quirk, Logger log, void *environment) {
    Fmu *m = calloc(1, sizeof *m);
    snprintf(m->quirk, sizeof m->quirk, "%s", quirk);
    snprintf(m->name, sizeof m->name, "%s", name);
    m->log = log;
    m->environment = environment;
    m->v = is(m, "global") ? everyones : m->own;
    reset(m);
    if (is(m, "crash_at_once")) raise(SIGSEGV);
    if (is(m, "unlicensed")) return say(m, ERROR, "no licence"), free(m), NULL;
    return m;
}

static void release(Fmu *m) {
    if (m->mode == DEAD) abort();
    free(m);
}

static int terminate(Fmu *m) {
    if (m->mode != STEPPING && m->mode != EVENT) abort();
    if (is(m, "crash_at_end")) raise(SIGSEGV);
    return OK;
}

static int get(Fmu *m, const unsigned *references, size_t n, double *values) {
    if (m->is_stale) return say(m, ERROR, "a get after a set");
    if (m->mode <= INITIALISING) m->v[Y] = m->v[X0];
    if (m->mode <= INITIALISING || m->is_model_exchange) m->v[Z] = m->v[U];
    for (size_t i = 0; i < n; i++) values[i] = m->v[references[i]];
    return OK;
}

static int set(Fmu *m, const unsigned *references, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) {
        if (references[i] != U && m->mode != INSTANTIATED) return say(m, ERROR, "a late parameter");
        if (references[i] == A && values[i] < -100) return say(m, ERROR, "a is too low");
        m->v[references[i]] = values[i];
    }
    if (m->mode == STEPPING && m->is_model_exchange) return say(m, ERROR, "a jump with no event");
    m->is_stale = m->mode == STEPPING;
    return OK;
}

static int begin(Fmu *m, int mode) {
    if (is(m, "stubborn")) m->v[A] = 1;
    m->v[Y] = m->v[X0];
    m->v[Z] = m->v[U];
    m->mode = mode;
    return OK;
}

static void flow(Fmu *m, double h) {
    double *v = m->v, slope = v[U] - v[A] * v[Y];
    v[Y] += slope * (is(m, "euler") || v[A] == 0 ? h : -expm1(-v[A] * h) / v[A]);
}

static int misbehave(Fmu *m) {
    if (is(m, "crash")) raise(SIGSEGV);
    if (is(m, "exit")) exit(7);
    while (is(m, "hang")) pause();
    if (is(m, "error")) return say(m, ERROR, "the tank is empty");
    if (is(m, "shy")) return m->logs ? say(m, ERROR, "only when asked") : ERROR;
    if (is(m, "fatal")) return say(m, FATAL, "out of memory");
    if (is(m, "ends")) return m->has_ended = true, VERSION == 3 ? OK : DISCARD;
    if (is(m, "discard")) return say(m, DISCARD, "no convergence");
    if (is(m, "grumbles")) return say(m, WARNING, "running hot");
    if (is(m, "prints")) puts("to standard output"), fflush(stdout);
    if (is(m, "freezes") && !m->has_warned) return m->has_warned = true, say(m, WARNING, "stuck");
    return OK;
}

static int step(Fmu *m, double t, double h) {
    if (m->mode != STEPPING) return say(m, ERROR, "a step in the wrong mode");
    if (h <= 0) return say(m, ERROR, "an empty step");
    /* Steps of one size cannot also add up exactly. */
    if (fabs(t - m->time) > 1e-12 * is(m, "period")) return say(m, ERROR, "the clocks have drifted apart");
    if (t + h > m->stop) return say(m, ERROR, "a step past the stop time");
    if (is(m, "period") && fabs(h - 0.02) > 1e-12) return say(m, DISCARD, "not my period");
    if (is(m, "short_steps") && h > 0.0011) return say(m, DISCARD, "too long a step");
    int status = t + h > m->v[AT] ? misbehave(m) : OK;
    if (status > WARNING) return status;
    m->time += h;
    m->is_stale = false;
    m->v[Z] = m->v[U];
    if (is(m, "grid"))
        for (; m->inner_time + 0.004 <= m->time + 1e-12; m->inner_time += 0.004) flow(m, 0.004);
    else if (is(m, "whole_steps")) flow(m, 0.002 * fmax(1, round(h / 0.002)));
    else if (is(m, "no_tiny_steps")) flow(m, h < 5e-5 ? 1e-3 : h);
    else if (is(m, "counts_steps")) m->v[Y] += 1;
    else if (!m->has_warned) flow(m, h);
    return status;
}

#if VERSION == 1

void *Quirky_fmiInstantiateSlave(const char *name, const char *guid, const char *location,
                                 const char *mime, double timeout, char visible, char interactive,
                                 Callbacks1 callbacks, char logging) {
    Fmu *m = make(name, guid, callbacks.log, NULL);
    if (m) m->logs = logging;
    return m;
}
int Quirky_fmiInitializeSlave(Fmu *m, double start, char has_stop, double stop) {
    return m->stop = stop, begin(m, STEPPING);
}
int Quirky_fmiGetReal(Fmu *m, const unsigned *r, size_t n, double *v) {
    return m->mode == INSTANTIATED ? say(m, ERROR, "a get too early") : get(m, r, n, v);
}
int Quirky_fmiGetBoolean(Fmu *m, const unsigned *r, size_t n, char *v) {
    return *v = m->has_jumped, OK;
}
int Quirky_fmiSetBoolean(Fmu *m, const unsigned *r, size_t n, const char *v) {
    return m->has_jumped = *v, OK;
}
int Quirky_fmiSetReal(Fmu *m, const unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int Quirky_fmiDoStep(Fmu *m, double t, double h, char is_new) { return step(m, t, h); }
int Quirky_fmiResetSlave(Fmu *m) { return reset(m); }
int Quirky_fmiTerminateSlave(Fmu *m) { return terminate(m); }
void Quirky_fmiFreeSlaveInstance(Fmu *m) { release(m); }

#elif VERSION == 2

void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources,
                      const Callbacks2 *callbacks, int visible, int logging) {
    Fmu *m = make(name, guid, callbacks->log, callbacks->environment);
    if (m) m->is_model_exchange = type == 0;
    if (m && is(m, "resource")) {
        char path[4096]; /* like some real FMUs, it does not decode the URI */
        snprintf(path, sizeof path, "%s/data/x0.txt", resources + strlen("file://"));
        FILE *file = fopen(path, "r");
        if (!file || fscanf(file, "%lf", &m->v[X0]) != 1) return say(m, ERROR, "no file"), NULL;
        fclose(file);
    }
    return m;
}
int fmi2SetupExperiment(Fmu *m, int has_tolerance, double tolerance, double start, int has_stop,
                        double stop) {
    return m->stop = stop, OK;
}
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }
int fmi2EnterInitializationMode(Fmu *m) { return m->mode = INITIALISING, OK; }
int fmi2ExitInitializationMode(Fmu *m) { return begin(m, m->is_model_exchange ? EVENT : STEPPING); }
int fmi2GetReal(Fmu *m, const unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi2SetReal(Fmu *m, const unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int fmi2DoStep(Fmu *m, double t, double h, int no_rollback) { return step(m, t, h); }
int fmi2GetBooleanStatus(Fmu *m, int kind, int *value) { return *value = m->has_ended, OK; }
int fmi2Reset(Fmu *m) { return reset(m); }
int fmi2Terminate(Fmu *m) { return terminate(m); }
void fmi2FreeInstance(Fmu *m) { release(m); }

/* Model exchange. At an event x jumps by 1: "time_event" at `at`, "step_event" after the first
   step past it, and "state_event" whenever x falls to 0.5. "chatters" pushes x towards 0.5. */
typedef struct { int again, ended, nominals, states, is_timed; double time; } EventInfo;

static bool is_step_event_due(Fmu *m) {
    return is(m, "step_event") && !m->has_jumped && m->time >= m->v[AT];
}
int fmi2NewDiscreteStates(Fmu *m, EventInfo *info) {
    if (m->mode != EVENT) return say(m, ERROR, "not in event mode");
    bool is_waiting = is(m, "time_event") && !m->has_jumped;
    bool jumps = (is_waiting && m->time == m->v[AT]) || is_step_event_due(m) ||
                 (is(m, "state_event") && m->v[Y] <= 0.5);
    if (jumps) m->v[Y] += 1, m->has_jumped = true;
    if (is(m, "chatters")) m->v[U] = m->v[Y] > 0.5 ? -1 : 1;
    *info = (EventInfo){jumps || is(m, "restless"), 0, 0, jumps, is_waiting && !jumps, m->v[AT]};
    return OK;
}
int fmi2CompletedIntegratorStep(Fmu *m, int no_rollback, int *event, int *ended) {
    return *event = is_step_event_due(m), *ended = is(m, "ends") && m->time > m->v[AT], OK;
}
int fmi2GetDerivatives(Fmu *m, double *slope, size_t n) {
    if (is(m, "error") && m->time > m->v[AT]) return misbehave(m);
    *slope = is(m, "explodes") ? m->v[Y] * m->v[Y] : m->v[U] - m->v[A] * m->v[Y];
    return OK;
}
int fmi2SetTime(Fmu *m, double t) {
    return t > m->stop ? say(m, ERROR, "past the stop time") : (m->time = t, OK);
}
int fmi2SetContinuousStates(Fmu *m, const double *x, size_t n) {
    return m->mode == STEPPING ? m->v[Y] = *x, OK : say(m, ERROR, "not in continuous time");
}
int fmi2EnterEventMode(Fmu *m) { return m->mode = EVENT, OK; }
int fmi2EnterContinuousTimeMode(Fmu *m) { return m->mode = STEPPING, OK; }
int fmi2GetContinuousStates(Fmu *m, double *x, size_t n) { return *x = m->v[Y], OK; }
int fmi2GetNominalsOfContinuousStates(Fmu *m, double *x, size_t n) { return *x = 1, OK; }
int fmi2GetEventIndicators(Fmu *m, double *z, size_t n) { return *z = m->v[Y] - 0.5, OK; }

#else

/* "needs_events" returns early at `at`, and x jumps by 1 only if the master then handles it. */
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                  bool visible, bool logging, bool events, bool early,
                                  void *variables, size_t n, void *environment, Logger log,
                                  void *update) {
    Fmu *m = make(name, token, log, environment);
    return m && is(m, "needs_events") && !(events && early) ? NULL : m;
}
int fmi3EnterInitializationMode(Fmu *m, bool has_tolerance, double tolerance, double start,
                                bool has_stop, double stop) {
    return m->stop = stop, m->mode = INITIALISING, OK;
}
int fmi3ExitInitializationMode(Fmu *m) {
    return begin(m, is(m, "needs_events") || is(m, "stalls") ? EVENT : STEPPING);
}
int fmi3DoStep(Fmu *m, double t, double h, bool no_rollback, bool *event, bool *ended, bool *early,
               double *reached) {
    *event = is(m, "needs_events") && t < m->v[AT] && t + h >= m->v[AT];
    *early = is(m, "stalls") || (*event && t + h > m->v[AT]);
    int status = is(m, "stalls") ? OK : step(m, t, *early ? m->v[AT] - t : h);
    *ended = m->has_ended;
    *reached = m->time;
    return status;
}
int fmi3UpdateDiscreteStates(Fmu *m, bool *again, bool *ended, bool *nominals, bool *states,
                             bool *is_timed, double *time) {
    if (m->mode != EVENT) return say(m, ERROR, "not in event mode");
    if (m->time == m->v[AT]) m->v[Y] += 1;
    return *again = *ended = *nominals = *states = *is_timed = false, OK;
}
int fmi3GetFloat64(Fmu *m, unsigned *r, size_t n, double *v, size_t k) { return get(m, r, k, v); }
int fmi3SetFloat64(Fmu *m, unsigned *r, size_t n, double *v, size_t k) { return set(m, r, k, v); }
int fmi3EnterEventMode(Fmu *m) { return m->mode = EVENT, OK; }
int fmi3EnterStepMode(Fmu *m) { return m->mode = STEPPING, OK; }
int fmi3Reset(Fmu *m) { return reset(m); }
int fmi3Terminate(Fmu *m) { return terminate(m); }
void fmi3FreeInstance(Fmu *m) { release(m); }

#endif
