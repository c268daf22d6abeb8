/* The floor: one set, doStep and get for each of a ring of FMI 2 instances, and nothing else. */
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
