/* Small sums on numbers and vectors. */

#ifdef __GNUC__
#define NOINLINE __attribute__((noinline))
#else
#define NOINLINE
#endif

/* Unlike fmin and fmax, these pass NaN on. */
static inline double op_min(double a, double b) { return a < b ? a : a >= b ? b : NAN; }
static inline double op_max(double a, double b) { return a > b ? a : a <= b ? b : NAN; }

static inline double largest(int n, const double *values) {
    double most = 0;
    for (int i = 0; i < n; i++) most = op_max(most, fabs(values[i]));
    return most;
}

static inline bool all_finite(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return false;
    return true;
}
