/* The floor: one set, doStep and get for each of a ring of FMI 2 instances, and nothing else. */
#include <math.h>
#include <stddef.h>

typedef int (*Access)(void *, const unsigned *, size_t, double *);
typedef int (*Step)(void *, double, double, int);

int run_ring(Access set, Step do_step, Access get, void **instances, int count, unsigned input,
             unsigned output, long steps, double step) {
    int worst = 0;
    double value = 0;
    for (long k = 0; k < steps; k++) {
        for (int i = 0; i < count; i++) {
            worst |= set(instances[i], &input, 1, &value);
            worst |= do_step(instances[i], k * step, step, 1);
            worst |= get(instances[i], &output, 1, &value);
        }
    }
    return worst;
}

/* The floor of model exchange: for each sample one step of Dormand and Prince, with no error
 * control and no events. With an `input`, it gets sin(t) at each sample. */
enum { MOST_STATES = 8 };
typedef struct {
    int (*set_time)(void *, double);
    int (*set_states)(void *, double *, size_t), (*get_states)(void *, double *, size_t);
    int (*get_rates)(void *, double *, size_t);
    Access set, get;
} Exchange;

int run_exchange(const Exchange *fmi, void *instance, size_t n, const unsigned *input,
                 unsigned output, long steps, double h) {
    static const double nodes[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
    static const double weights[7][6] = {
        {0},
        {1. / 5},
        {3. / 40, 9. / 40},
        {44. / 45, -56. / 15, 32. / 9},
        {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
        {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
    };
    double start[MOST_STATES], x[MOST_STATES], slopes[6][MOST_STATES], value;
    int worst = n > MOST_STATES || fmi->get_states(instance, start, n);
    for (long k = 0; k < steps && !worst; k++) {
        if (input) worst |= fmi->set(instance, input, 1, (value = sin(k * h), &value));
        for (int stage = 0; stage < 7; stage++) {
            for (size_t i = 0; i < n; i++) {
                x[i] = start[i];
                for (int j = 0; j < stage; j++) x[i] += h * weights[stage][j] * slopes[j][i];
            }
            worst |= fmi->set_time(instance, (k + nodes[stage]) * h);
            worst |= fmi->set_states(instance, x, n);
            if (stage < 6) worst |= fmi->get_rates(instance, slopes[stage], n);
        }
        for (size_t i = 0; i < n; i++) start[i] = x[i];
        worst |= fmi->get(instance, &output, 1, &value);
    }
    return worst;
}
