/* The triggers' mathematics, in the symbols of Scheres, Dolk, Chong, Postoyan and Heemels,
 * "Distributed Periodic Event-triggered Control of Nonlinear Multi-Agent Systems".
 * The file that includes this defines `real`, and MATH(f) as libm's f for that type. */
#ifndef PETC_TRIGGER_H
#define PETC_TRIGGER_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#define TICK ((real)1e-9)

static inline real norm(const real vector[], int count) {
    real length = count > 0 ? MATH(fabs)(vector[0]) : 0;
    for (int i = 1; i < count; i++) length = MATH(hypot)(length, vector[i]);
    return length;
}

/* phi' = -(a phi^2 + 2 b phi + c), from phi(0) = start. */
typedef struct {
    real start, a, b, c;
    int discriminant; /* the sign of a c - b^2 */
    real omega;       /* the root of its size */
    real zero_time;   /* when phi reaches 0, where it then stays */
} riccati;

static inline real phi(const riccati *curve, real time) {
    if (time >= curve->zero_time) return 0;
    if (curve->discriminant > 0) time = MATH(tan)(curve->omega * time) / curve->omega;
    if (curve->discriminant < 0) time = MATH(tanh)(curve->omega * time) / curve->omega;
    return (curve->start - (curve->b * curve->start + curve->c) * time) /
           (1 + (curve->a * curve->start + curve->b) * time);
}

/* The paper's dynamic trigger. */
typedef struct {
    riccati phi0;
    real gamma;
    real receivers; /* N */
    real decay;
    real h_gain; /* (1 - epsilon) mu N */
    real slack;
    real phi0_at_miet;
    real level_after_sending; /* lambda^2 gamma~(1) phi1(0) */
    int64_t tau_miet, tau_max;
    bool conservative;
} dynamic_rule;

/* Psi, which feeds eta. */
static inline real inflow(const dynamic_rule *rule, real varsigma, real h_lower) {
    return varsigma + rule->h_gain * h_lower * h_lower + rule->slack;
}

/* Move eta to this sample, and say whether to transmit. sigma and tau are the times since the last
 * sample and the last transmission; `error` is |r - y|.
 *
 * With `must` it transmits whatever eta is. The proof allows that from tau_MIET on: its storage
 * function does not rise at a transmission, for any eta. */
static inline bool dynamic_sample(const dynamic_rule *rule, real *eta, real psi, int64_t sigma,
                                  int64_t tau, real error, bool must) {
    /* eta' = Psi - decay eta, exactly (Remark 1). */
    if (rule->decay > 0)
        *eta -= MATH(expm1)(-rule->decay * (real)sigma * TICK) * (psi / rule->decay - *eta);
    else
        *eta += psi * (real)sigma * TICK;
    if (tau < rule->tau_miet) return false;

    const real e_squared = rule->receivers * error * error;
    const int64_t reach = rule->conservative ? rule->tau_max : rule->tau_miet + sigma;
    const real phi0 = phi(&rule->phi0, (real)reach * TICK);
    const real nu =
        tau > rule->tau_miet ? rule->gamma * (phi0 - rule->phi0_at_miet) * e_squared : 0;
    if (*eta + nu > 0 && !must) {
        *eta += nu;
        return false;
    }
    *eta += (rule->gamma * phi0 - rule->level_after_sending) * e_squared;
    return true;
}

/* The baselines: transmit when tau >= period and
 * |r - y| > threshold + output_ratio |y| + input_ratio |u|. */
typedef struct {
    int64_t period;
    real threshold, output_ratio, input_ratio;
} static_rule;

static inline bool static_sample(const static_rule *rule, int64_t tau, real error, real y_size,
                                 real u_size) {
    const real allowed = rule->threshold + rule->output_ratio * y_size + rule->input_ratio * u_size;
    return tau >= rule->period && error > allowed;
}

#endif
