/* The two methods of integration, and the choice between them. They serve both our own FMUs and
 * ../importer, which integrates those of other tools. Each of the two supplies:
 *
 *   Instance          with the fields that are used here
 *   N_STATES, STIFF_N the number of states; and that number, or 0 to forgo the stiff method
 *   TIME, STATES, RATES  places in `m->now.v`, and in NOMINALS
 *   SMALL             below this part of its nominal value, a state's error counts as absolute
 *   evaluate_rates    at the time and states in `v`; NaN where there are none
 *   Trial, NEW_TRIAL, probe, N_WATCHED, is_past_kink, forget_trial   as in trial.h */

#include "explicit_method.h"
#include "shifted_matrix.h"
#include "jacobian.h"
#include "stiff_method.h"

static inline bool has_room_for_method(Instance *m) {
    return !m->now.stiff || m->stiff_work || (m->stiff_work = new_stiff_work(STIFF_N));
}

static inline Trial trial_step(Instance *m, double t, double h) {
    return m->now.stiff ? stiff_step(m, t, h) : explicit_step(m, t, h);
}

/* At the start of each step. */
static inline void age_jacobian(Instance *m) {
    if (m->jacobian != NO_JACOBIAN)
        m->jacobian = m->now.stiff && !m->converges_slowly ? OLD_JACOBIAN : NO_JACOBIAN;
}

/* Go stiff when stability holds the explicit steps down and many are left; go back when not. */
static inline void choose_method(Instance *m, const Trial *trial, double steps_left) {
    const bool are_many_left = steps_left > 20 + N_STATES / 2 && STIFF_N > 0;
    /* A step that an event or a switch has kept short says nothing against stiffness. */
    const bool is_telling = !are_many_left || trial->error > 1e-4;
    if (m->now.stiff) {
        m->now.stiff = trial->stiffness > 9;
    } else if (trial->stiffness > 1 && are_many_left) {
        m->now.stiff = ++m->now.stiff_steps >= 15;
    } else if (m->now.stiff_steps > 0 && is_telling) {
        m->now.stiff_steps--;
    }
    if (m->now.stiff) m->now.stiff_steps = 0;
}

static inline double step_factor(double error) {
    return isnan(error) ? 0.2 : op_min(5, op_max(0.1, 0.85 * pow(error, -0.2)));
}
